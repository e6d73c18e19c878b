// The verdicts of roster.py. `inliers` has a flag for each of its slots.
#pragma once

#include "array.hpp"

struct Roster {
  static constexpr double kHabit = 1.0 / 30;  // weight of one range in a sensor's share of outliers

  py::Object self;

  void grade(Indices sensors, Flags inliers) {
    const Floats shares(self["outlier_shares"]);
    for (int n = 0; n < sensors.size(); ++n)
      shares(sensors(n)) += kHabit * (!inliers(sensors(n)) - shares(sensors(n)));
  }

  py::Object verdicts(Indices sensors, Flags inliers) {
    const Values keys(self["keys"]);
    return py::floats(sensors.size(), [&, n = 0]() mutable {
      const auto sensor = sensors(n++);
      return inliers(sensor) ? keys(sensor) : -keys(sensor);
    });
  }
};
