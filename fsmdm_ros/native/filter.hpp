// The fast step of filter.py: new ranges update the motion and the links.
//
// Each range becomes a Gaussian term, in the manner of expectation propagation. It is judged by its
// residual against the prediction and all the other ranges, never against itself.
#pragma once

#include "bank.hpp"
#include "links.hpp"
#include "motion.hpp"
#include "vectors.hpp"

struct Spheres {
  py::Object self;
  const Indices sensors{self["sensors"]};
  const Values stamps{self["stamps"]}, centres{self["centres"]}, radii{self["radii"]};
};

struct Range : Reading {
  Term term;
  double flat, bend = 0;  // the error by the sphere's tangent plane, and what its curve takes off
  double uncertainty, curvature = 0;  // variances of the residual: the state's, and the curve's

  operator const Term&() const { return term; }
  Vector direction() const { return term.jacobian.resized(kPosition); }

  // Make the term a Gaussian error that would pull as the mixture does.
  void weigh(const Kinds& kinds, double scale, double span) {
    explanation = Noise{kinds, prior, scale, span}.explain(residual, uncertainty + curvature);
    const double stiffness = explanation.stiffness + 1e-300;
    term.weight = stiffness / std::max(1 - stiffness * uncertainty, 1e-12);
    term.innovation = flat - bend - (residual - explanation.force / stiffness);
  }

  // Allow for how the sphere leaves its tangent plane, where the tag may be.
  void curve(const Vector& shift, const Matrix& covariance) {
    const Vector along = direction();
    bend = norm(distance * along + shift) - dot(along, shift) - distance;
    const double across = std::max(covariance.trace() - dot(along, covariance * along), 0.0);
    curvature = std::min(square(across / (distance + 1e-9)) / 2, across);
  }

  // From the estimate by all ranges, to the residual and the uncertainty without this one.
  void leave_out(const Vector& step, const Matrix& posterior) {
    const double variance = dot(term.jacobian, posterior * term.jacobian);
    const double leverage = 1 / std::max(1 - term.weight * variance, 1e-9);
    const double fitted = dot(term.jacobian, step) - term.weight * term.innovation * variance;
    residual = flat - bend - fitted * leverage;
    uncertainty = variance * leverage;
  }
};

struct Filter {
  py::Object self;
  Bank motion{self["motion"]};
  Links links{self["links"]};

  // Returns which ranges are inliers, their residuals, and their rows for the slow step.
  py::Object absorb(Spheres spheres, double step, bool fixing) {
    const Vector before = motion.mean;
    std::vector<Range> ranges = linearise(spheres);
    links.presume(ranges);
    weigh(ranges);
    motion.update(ranges, fixing);

    const int count = ranges.size();
    const Flags inliers = Flags::empty(count);
    const Floats residuals = Floats::empty(count), rows = Floats::empty(count, 7);
    const Vector moved = (motion.mean - before).resized(kKinematics);
    // However tight the other links are, what `range_noise` allows for is no outlier.
    const double allowed = 2.5 * double(self["_range_noise"]);
    for (int n = 0; n < count; ++n) {
      Range& range = ranges[n];
      range.inlier = range.explanation.trust > 0.5 || std::abs(range.residual) < allowed;
      inliers(n) = range.inlier, residuals(n) = range.residual;
      const Vector& slope = range.term.jacobian;
      const double distance = range.distance + dot(slope, moved) + range.bend;
      int column = 0;
      for (double value : {double(range.link), slope[0], slope[1], slope[2], distance,
                           spheres.radii(n) - distance, range.term.weight})
        rows(n, column++) = value;
    }
    links.learn(ranges, step);
    return py::tuple(inliers, residuals, rows);
  }

  // About the prediction, carried to each range's own stamp.
  std::vector<Range> linearise(const Spheres& spheres) {
    const int count = spheres.sensors.size();
    const double stamp{motion.self["stamp"]};
    const Floats distances = Floats::empty(count);
    std::vector<Range> ranges(count);
    for (int n = 0; n < count; ++n) {
      Range& range = ranges[n];
      const double lag = spheres.stamps(n) - stamp;
      Vector sight(kPosition), slope(kKinematics);
      for (int i = 0; i < 3; ++i)
        sight[i] = motion.mean[i] + lag * motion.mean[3 + i] - spheres.centres(n, i);
      distances(n) = range.distance = norm(sight);
      const Vector along = direction(sight, range.distance);
      for (int i = 0; i < 3; ++i) slope[i] = along[i], slope[3 + i] = lag * along[i];
      range.term.link = range.link = spheres.sensors(n);
      range.term.jacobian = slope;
    }
    const Values biases(self["calibration"]["errors"](spheres.sensors, distances));
    for (int n = 0; n < count; ++n)
      ranges[n].residual = ranges[n].flat = spheres.radii(n) - distances(n) - biases(n);
    return ranges;
  }

  void weigh(std::vector<Range>& ranges) {
    const Matrix prior =
        Values(motion.self["covariance"]).matrix().resized(kKinematics, kKinematics);
    const double scale = links.scale, span{self["_span"]};
    double nearest = INFINITY, loosest = 0;
    for (Range& range : ranges) {
      range.uncertainty = dot(range.term.jacobian, prior * range.term.jacobian);
      nearest = std::min(nearest, range.distance);
      loosest = std::max(loosest, range.uncertainty / square(scale));
    }
    // Only a vague prediction reaches to where a sphere leaves its tangent plane.
    const Matrix spread = prior.resized(kPosition, kPosition);
    const bool curved = spread.trace() > scale * nearest / 2;
    for (Range& range : ranges) {
      if (curved) range.curve(Vector(kPosition), spread);
      range.weigh(links.kinds, scale, span);
    }

    // Against a sharp prediction, the other ranges have nothing to add.
    const int passes = ranges.size() == 1 || loosest < 1 ? 0 : loosest < 4 ? 1 : 3;
    for (int pass = 0; pass < passes; ++pass) {
      const auto [information, gradient] = Normal(ranges, kKinematics);
      const Matrix posterior = informed(prior, information).covariance;
      const Vector step = posterior * gradient;
      for (Range& range : ranges) {
        if (curved) range.curve(step.resized(kPosition), posterior.resized(kPosition, kPosition));
        range.leave_out(step, posterior);
        range.weigh(links.kinds, scale, span);
      }
    }
  }
};
