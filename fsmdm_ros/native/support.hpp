// Page's cumulative test on the share of ranges that are as predicted, for support.py.
#pragma once

#include "array.hpp"

struct Support {
  static constexpr double kChance = 0.25;  // share of ranges that agree with a lost track
  static constexpr double kLost = 7;       // log odds of that, past which fixes stop
  // A passing obstacle lengthens every range, so a loss also takes some that no detour explains.
  static constexpr double kLongestDetour = 15;  // times the unit
  static constexpr double kUnexplained = 1.5;   // how many
  static constexpr double kForgiven = 0.2;      // of one, that each other range makes up for
  static constexpr double kMemory = 100;        // ranges behind the usual share that agree
  static constexpr int kStreak = 3;             // outliers in a row that make a link a dissenter

  py::Object self;
  const Floats streaks{self["_streaks"]};

  // Returns whether the track holds.
  bool record(Indices sensors, Flags inliers, Values residuals, double unit) {
    py::Number usual(self, "_usual"), doubt(self, "_doubt"), unexplained(self, "_unexplained");
    const double count = sensors.size(), share = std::clamp<double>(usual, 0.5, 0.9);
    double agreeing = 0, odd = 0;
    for (int n = 0; n < count; ++n) {
      streaks(sensors(n)) = inliers(n) ? 0 : streaks(sensors(n)) + 1;
      agreeing += inliers(n);
      odd += !inliers(n) && (residuals(n) < 0 || residuals(n) > kLongestDetour * unit);
    }
    const double evidence = agreeing * std::log(kChance / share) +
                            (count - agreeing) * std::log((1 - kChance) / (1 - share));
    doubt = std::clamp(doubt + evidence, 0.0, 2 * kLost);
    unexplained = std::clamp(unexplained + odd - kForgiven * (count - odd), 0.0, 2 * kUnexplained);
    if (doubt < kLost) usual = usual + (agreeing - count * usual) / (count + kMemory);
    return doubt < kLost || unexplained < kUnexplained;
  }

  int dissenters(Indices sensors) {
    int count = 0;
    for (int n = 0; n < sensors.size(); ++n) count += streaks(sensors(n)) >= kStreak;
    return count;
  }
};
