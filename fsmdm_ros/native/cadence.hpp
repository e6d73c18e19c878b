// The bookkeeping of cadence.py.
#pragma once

#include "array.hpp"

struct Cadence {
  py::Object self;
  const Floats stamps{self["stamps"]};
  py::Number known{self, "_known"};

  // Returns the newest of the stamps.
  double record(Indices sensors, Values news) {
    const Floats gaps(self["_gaps"]);
    double newest = -INFINITY;
    for (int n = 0; n < sensors.size(); ++n) {
      const auto sensor = sensors(n);
      gaps(1, sensor) = gaps(0, sensor);
      gaps(0, sensor) = news(n) - std::exchange(stamps(sensor), news(n));
      if (sensor >= known) known = sensor + 1;
      newest = std::max(newest, news(n));
    }
    return newest;
  }

  // The sensors whose newest stamp is later than this.
  py::Object since(double stamp) {
    std::vector<int> found;
    found.reserve(known);
    for (int sensor = 0; sensor < known; ++sensor)
      if (stamps(sensor) > stamp) found.push_back(sensor);
    const auto sensors = py::Array<long long>::empty(int(found.size()));
    for (int n = 0; n < sensors.size(); ++n) sensors(n) = found[n];
    return sensors;
  }
};
