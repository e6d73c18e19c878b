// The fit of regimes.py. Its unknowns are a shift of the point, the radios' offset and their scale.
#pragma once

#include "noise.hpp"
#include "solvers.hpp"

inline double median(std::vector<double> values) {
  require(!values.empty(), "there is no median of nothing");
  std::stable_sort(values.begin(), values.end());  // which, unlike sort, is safe with NaN
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

// The tangent planes of the spheres, as seen from one point.
struct Planes {
  static constexpr int kUnknowns = 5, kOffset = 3, kScale = 4;

  struct Plane {
    Vector row;
    Matrix squared;
    double residual, staleness;
  };
  std::vector<Plane> planes;
  double extent;  // m^2; where the ranges say nothing, the point is known to about this
  Matrix across;  // projects on the normal of thin anchors, and is zero for others
  double typical_distance, typical_residual;

  Planes(py::Object all, int point)
      : extent(Values(all["extents"])(point)),
        across(outer(Values(all["normal"]).vector().resized(kUnknowns))) {
    const Values residuals(all["residuals"]), directions(all["directions"]);
    const Values distances(all["distances"]), staleness(all["staleness"]);
    std::vector<double> far, off;
    for (int n = 0; n < staleness.size(); ++n) {
      Vector row = directions.vector(point, n).resized(kUnknowns);
      row[kOffset] = 1, row[kScale] = distances(point, n);
      planes.push_back({row, outer(row), residuals(point, n), staleness(n)});
      far.push_back(distances(point, n)), off.push_back(residuals(point, n));
    }
    typical_distance = median(far), typical_residual = median(off);
  }

  // Of the ranges alone, each with `weight(n)`.
  template <class Weight>
  Matrix curvature(Weight weight) const {
    Matrix matrix(kUnknowns, kUnknowns);
    double total = 0, bend = 0;
    for (std::size_t n = 0; n < planes.size(); ++n) {
      matrix.add(weight(n), planes[n].squared);
      total += weight(n);
      bend += weight(n) / (square(planes[n].row[kScale]) + 1e-6);
    }
    // For a very remote point, the prior alone would be lost to rounding.
    for (int i = 0; i < 3; ++i) matrix(i, i) += std::max(1 / extent, 1e-12 * total);
    // In the anchors' plane there is no slope across it, but the spheres curve away.
    return matrix.add(std::sqrt(bend / 2), across);
  }
};

// One point under one regime, by expectation-maximisation.
class RegimeFit {
 public:
  struct Regime {
    Noise noise;
    Vector means;     // of the unknowns' prior
    Matrix firmness;  // its information, on the radios alone
  };

  Vector unknowns;
  std::vector<Explanation> explanations;

  // It starts with as much of the typical residual as the regime's radios can explain.
  RegimeFit(const Planes& planes, const Regime& regime) : planes_(planes), regime_(regime) {
    Vector typical(Planes::kUnknowns), gains(Planes::kUnknowns);
    typical[Planes::kOffset] = 1, typical[Planes::kScale] = planes.typical_distance;
    for (int i : {Planes::kOffset, Planes::kScale}) gains[i] = typical[i] / regime.firmness(i, i);
    const double left = planes.typical_residual - dot(typical, regime.means);
    const double spread = dot(gains, typical), noise = square(2 * regime.noise.scale);
    unknowns = regime.means + left * spread / (square(spread) + square(noise)) * gains;
    explain();
  }

  void step() {
    Vector slope = regime_.firmness * (regime_.means - unknowns);
    for (std::size_t n = 0; n < explanations.size(); ++n)
      slope.add(explanations[n].force, planes_.planes[n].row);
    unknowns = unknowns + Ldl(stiffness()).solve(slope);
    explain();
  }

  // Laplace's, but by the weights: the true curvature nears zero at some false peaks, and would
  // reward them. The prior's volume on the point is left to the caller.
  double log_evidence() const {
    const Vector strayed = unknowns - regime_.means;
    double occam = Ldl(stiffness()).log_determinant() + dot(strayed, regime_.firmness * strayed);
    for (int i : {Planes::kOffset, Planes::kScale}) occam -= std::log(regime_.firmness(i, i));
    double total = -occam / 2;
    for (const Explanation& each : explanations) total += std::log(each.likelihood);
    return total;
  }

  Matrix covariance() const {
    const auto weight = [&](int n) {
      return std::max(explanations[n].information, kLeastInformation * explanations[n].stiffness);
    };
    return Ldl(regime_.firmness + planes_.curvature(weight)).inverse();
  }

 private:
  static constexpr double kLeastInformation = 0.3;  // of a range's weight, however unsure its kind

  void explain() {
    explanations.clear();
    for (const auto& plane : planes_.planes) {
      const double residual = plane.residual - dot(plane.row, unknowns);
      explanations.push_back(regime_.noise.explain(residual, plane.staleness));
    }
  }

  Matrix stiffness() const {
    return regime_.firmness + planes_.curvature([&](int n) { return explanations[n].stiffness; });
  }

  const Planes& planes_;
  const Regime& regime_;
};

struct Regimes {
  py::Object self;
  const Values scales{self["scales"]}, shares{self["shares"]};
  const Values means{self["means"]}, deviations{self["deviations"]};

  // The fields of a `Fit`, after so many `steps` for each regime.
  py::Object fit(py::Object all, Kinds kinds, double span, Indices steps) {
    const Values residuals(all["residuals"]);
    const int points = residuals.size(0), count = residuals.size(1), size = Planes::kUnknowns;
    const int regimes = scales.size();
    const Floats evidence = Floats::empty(points, regimes);
    const Floats unknowns = Floats::empty(points, regimes, size);
    const Floats covariances = Floats::empty(points, regimes, size, size);
    const Floats probabilities = Floats::empty(points, regimes, count, kKinds);
    for (int m = 0; m < points; ++m) {
      const Planes planes(all, m);
      for (int g = 0; g < regimes; ++g) {
        const RegimeFit::Regime own = regime(g, kinds, span);
        RegimeFit fit(planes, own);
        for (int step = 0; step < steps(g); ++step) fit.step();
        evidence(m, g) = fit.log_evidence();
        unknowns.put_vector(fit.unknowns, m, g);
        covariances.put_matrix(fit.covariance(), m, g);
        for (int n = 0; n < count; ++n)
          for (int k = 0; k < kKinds; ++k) probabilities(m, g, n, k) = fit.explanations[n].kinds[k];
      }
    }
    return py::tuple(evidence, unknowns, covariances, probabilities);
  }

  RegimeFit::Regime regime(int g, const Kinds& kinds, double span) const {
    const int size = Planes::kUnknowns;
    RegimeFit::Regime result{
        {kinds, column(shares, g), scales(g), span}, Vector(size), Matrix(size, size)};
    for (int i = 0; i < 2; ++i) {
      result.means[3 + i] = means(g, i);
      result.firmness(3 + i, 3 + i) = 1 / square(deviations(g, i));
    }
    return result;
  }
};
