// What the mixture in noise.py makes of a residual.
#pragma once

#include <array>

#include "array.hpp"

constexpr int kKinds = 7, kGood = 0, kGross = kKinds - 1;
using Shares = std::array<double, kKinds>;

struct Explanation {
  double likelihood = 0;
  Shares kinds{};             // the probability of each
  double good_precision = 0;  // were it of the good kind
  double force = 0;           // the slope of the negative log density
  double stiffness = 0;       // the weight in a reweighted least-squares step
  double information = 0;     // that, less what is lost by not knowing the kind (Louis' identity)
};

class Mixture {
 public:
  // From `noise.KINDS`.
  explicit Mixture(py::Object kinds) {
    const Values table(kinds);
    for (int k = 0; k < kKinds; ++k)
      means_[k] = table(k, 0), deviations_[k] = table(k, 1), trusted_[k] = table(k, 2);
  }

  // `uncertainty` is the residual's variance beside the noise. Gross errors cover `span`.
  Explanation explain(double residual, double uncertainty, double scale, const Shares& shares,
                      double span) const {
    Explanation result;
    double squared_force = 0;
    result.likelihood = result.kinds[kGross] = shares[kGross] / span;
    for (int k = 0; k < kGross; ++k) {
      const double precision = 1 / (square(deviations_[k] * scale) + uncertainty);
      const double deviation = residual - means_[k] * scale, force = precision * deviation;
      // The floor spares exp its slow path into denormal numbers.
      const double density = shares[k] * std::exp(std::max(-force * deviation / 2, -100.0)) *
                             std::sqrt(precision / kTwoPi);
      result.likelihood += result.kinds[k] = density;
      result.force += density * force;
      result.stiffness += density * precision;
      squared_force += density * force * force;
      if (k == kGood) result.good_precision = precision;
    }
    const double normaliser = 1 / result.likelihood;
    for (double& kind : result.kinds) kind *= normaliser;
    result.force *= normaliser;
    result.stiffness *= normaliser;
    result.information = result.stiffness + square(result.force) - squared_force * normaliser;
    return result;
  }

  bool blocked(int kind) const { return means_[kind] > 0; }

  // The probability that the range is an inlier.
  double trust(const Explanation& explanation) const {
    double total = 0;
    for (int k = 0; k < kKinds; ++k) total += trusted_[k] * explanation.kinds[k];
    return total;
  }

  // `explain` for `(points, regimes, ranges)` residuals, with `(kinds, regimes)` shares.
  py::Object explain_all(Values residuals, Values uncertainties, Values scales, Values shares,
                         double span) {
    const int points = residuals.size(-3), regimes = residuals.size(-2), ranges = residuals.size(-1);
    const Floats fields = Floats::empty(4 + kKinds, points, regimes, ranges);
    uncertainties = uncertainties.broadcast(), scales = scales.broadcast();
    for (int g = 0; g < regimes; ++g) {
      Shares own;
      for (int k = 0; k < kKinds; ++k) own[k] = shares(k, g);
      for (int m = 0; m < points; ++m)
        for (int n = 0; n < ranges; ++n) {
          const auto e = explain(residuals(m, g, n), uncertainties(m, g, n), scales(g), own, span);
          int field = 0;
          for (double value : {e.likelihood, e.force, e.stiffness, e.information})
            fields(field++, m, g, n) = value;
          for (double value : e.kinds) fields(field++, m, g, n) = value;
        }
    }
    return fields;
  }

 private:
  static constexpr double kTwoPi = 6.283185307179586;
  Shares means_, deviations_, trusted_;
};
