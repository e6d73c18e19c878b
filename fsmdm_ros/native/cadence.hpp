// The bookkeeping of cadence.py.
#pragma once

#include "array.hpp"

struct Cadence {
  py::Object self;
  const Floats stamps{self["stamps"]};

  // Returns the newest of the stamps.
  double record(Indices sensors, Values news) {
    const Floats gaps(self["_gaps"]);
    double newest = -INFINITY;
    for (int n = 0; n < sensors.size(); ++n) {
      const auto sensor = sensors(n);
      gaps(1, sensor) = gaps(0, sensor);
      gaps(0, sensor) = news(n) - std::exchange(stamps(sensor), news(n));
      newest = std::max(newest, news(n));
    }
    return newest;
  }
};
