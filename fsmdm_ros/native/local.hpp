// A sensor's answer to a beacon, for local.py and protocol/replies.py.
#pragma once

#include "vectors.hpp"

// FSMDM's first iteration from a warm start at the prediction, in the closed form that it collapses
// to: the proximal step on the range's error.
struct LocalEstimate {
  Vector predicted, point;
  double distance, residual;  // from the anchor to the prediction, and from there to the sphere
  bool reached;

  LocalEstimate(const Vector& position, const Vector& velocity, double lag, double reach,
                const Vector& anchor, double range)
      : predicted(position + lag * velocity) {
    const Vector sight = predicted - anchor;
    distance = norm(sight), residual = range - distance, reached = std::abs(residual) <= reach;
    point = predicted + std::clamp(residual, -reach, reach) * direction(sight, distance);
  }
};

// For many sensors: their estimates, and which of them reached their spheres.
inline py::Object follow(py::Object beacon, Values anchors, Values stamps, Values ranges) {
  const Vector position = Values(beacon["position"]).vector();
  const Vector velocity = Values(beacon["velocity"]).vector();
  const double then{beacon["stamp"]}, reach{beacon["reach"]};
  const Floats points = Floats::empty(ranges.size(), 3);
  const Flags reached = Flags::empty(ranges.size());
  for (int n = 0; n < ranges.size(); ++n) {
    const LocalEstimate estimate(position, velocity, stamps(n) - then, reach, anchors.vector(n),
                                 ranges(n));
    points.put_vector(estimate.point, n), reached(n) = estimate.reached;
  }
  return py::tuple(points, reached);
}

// For one, whose beacon is as in a message: the fields of its `LocalEstimate`, in tuples.
inline py::Object follow_one(py::Object beacon, py::Object anchor, double stamp, double range) {
  const auto read = [](py::Object numbers, int first) {
    Vector vector(3);
    for (int i = 0; i < 3; ++i) vector[i] = double(numbers[first + i]);
    return vector;
  };
  const auto write = [](const Vector& vector) {
    return py::tuple(vector[0], vector[1], vector[2]);
  };
  const LocalEstimate it(read(beacon, 1), read(beacon, 4), stamp - double(beacon[0]),
                         double(beacon[7]), read(anchor, 0), range);
  return py::tuple(write(it.predicted), write(it.point), it.distance, it.residual, it.reached);
}
