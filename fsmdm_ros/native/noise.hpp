// What the mixture in noise.py makes of a residual.
#pragma once

#include <array>

#include "array.hpp"

constexpr int kKinds = 7, kGood = 0, kGross = kKinds - 1;
using Shares = std::array<double, kKinds>;

// Of a `(kinds, n)` array.
inline Shares column(const Values& table, int index) {
  Shares result;
  for (int k = 0; k < kKinds; ++k) result[k] = table(k, index);
  return result;
}

// From `noise.KINDS`.
struct Kinds {
  Shares means, deviations, trusted;

  explicit Kinds(py::Object object) {
    const Values table(object);
    means = column(table, 0), deviations = column(table, 1), trusted = column(table, 2);
  }
};

struct Explanation {
  double likelihood = 0;
  Shares kinds{};             // the probability of each
  double trust = 0;           // that of an inlier
  double good_precision = 0;  // were it of the good kind
  double force = 0;           // the slope of the negative log density
  double stiffness = 0;       // the weight in a reweighted least-squares step
  double information = 0;     // that, less what is lost by not knowing the kind (Louis' identity)
};

struct Noise {
  const Kinds& kinds;
  Shares shares;
  double scale, span;  // gross errors cover the span

  // `uncertainty` is the residual's variance beside the noise.
  Explanation explain(double residual, double uncertainty) const {
    constexpr double kTwoPi = 6.283185307179586;
    Explanation result;
    result.likelihood = result.kinds[kGross] = shares[kGross] / span;
    double trust = 0, force = 0, squared_force = 0, stiffness = 0;
    for (int k = 0; k < kGross; ++k) {
      const double precision = 1 / (square(kinds.deviations[k] * scale) + uncertainty);
      const double deviation = residual - kinds.means[k] * scale, slope = precision * deviation;
      // The floor spares exp its slow path into denormal numbers.
      const double density = shares[k] * std::exp(std::max(-slope * deviation / 2, -100.0)) *
                             std::sqrt(precision * (1 / kTwoPi));
      result.likelihood += result.kinds[k] = density;
      trust += density * kinds.trusted[k];
      force += density * slope;
      squared_force += density * square(slope);
      stiffness += density * precision;
      if (k == kGood) result.good_precision = precision;
    }
    const double normaliser = 1 / result.likelihood;
    for (double& kind : result.kinds) kind *= normaliser;
    result.trust = trust * normaliser;
    result.force = force * normaliser;
    result.stiffness = stiffness * normaliser;
    result.information = result.stiffness + square(result.force) - squared_force * normaliser;
    return result;
  }
};
