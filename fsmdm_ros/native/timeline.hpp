// The vote of timeline.py.
#pragma once

#include "array.hpp"

struct Timeline {
  py::Object self;
  const Floats stamps{self["_stamps"]}, arrivals{self["_arrivals"]};
  const Floats gaps{self["_gaps"]}, periods{self["_periods"]};

  // Returns the number of voters, the medians of their last and their next stamps, and the period.
  py::Object vote(Indices sensors, Values news, double now, double lifetime, double pace) {
    // A sensor has a row for each tag. Its last one counts.
    const int count = sensors.size();
    Vector gap(count), period(count);
    for (int n = 0; n < count; ++n) {
      gap[n] = std::max(news(n) - stamps(sensors(n)), 0.0);
      period[n] = std::min(gap[n], gaps(sensors(n)));
    }
    for (int n = 0; n < count; ++n) {
      const auto sensor = sensors(n);
      stamps(sensor) = news(n), arrivals(sensor) = now;
      gaps(sensor) = gap[n], periods(sensor) = period[n];
    }

    std::vector<double> last, due, cycles;
    for (int sensor = 0; sensor < stamps.size(); ++sensor)
      if (arrivals(sensor) > now - lifetime) {
        last.push_back(stamps(sensor)), cycles.push_back(periods(sensor));
        due.push_back(stamps(sensor) + periods(sensor) + (now - arrivals(sensor)) * pace);
      }
    // A stamp can be late but hardly early, so a tie goes to the later half.
    const int voters = last.size();
    return py::tuple(voters, ranked(last, voters / 2), ranked(due, voters / 2),
                     ranked(cycles, voters / 4));
  }

  static double ranked(std::vector<double>& values, int rank) {
    std::nth_element(values.begin(), values.begin() + rank, values.end());
    return values.at(rank);
  }
};
