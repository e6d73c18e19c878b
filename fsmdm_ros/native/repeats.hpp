// Which ranges are mere repeats, for repeats.py.
#pragma once

#include "filter.hpp"

struct Repeats {
  static constexpr double kSame = 1e-6;  // m; what rounding does to a radius
  // Probabilities below which a repeat, or a run of them, is no news.
  static constexpr double kRare = 0.08, kRareRun = 1e-12;

  py::Object self;
  const Floats radii{self["radii"]}, runs{self["_runs"]}, since{self["_since"]};

  // The rows that are measurements. `motion` is the track's bank.
  py::Object news(Spheres spheres, py::Object motion, bool moving, double noise) {
    const int count = spheres.sensors.size();
    const auto change = [&](int n) { return spheres.radii(n) - radii(spheres.sensors(n)); };
    for (int n = 0; n < count; ++n)
      if (std::abs(change(n)) >= kSame) {
        self["_learn"](int(spheres.sensors(n)), change(n), noise);
        break;
      }

    const Flags fresh = Flags::empty(count);
    int stale = 0;
    for (int n = 0; n < count; ++n) {
      const auto sensor = spheres.sensors(n);
      const bool repeated = std::abs(change(n)) < kSame && !self["_noiseless"];
      radii(sensor) = spheres.radii(n);
      if (repeated) {
        const double rate = moving ? least_rate(spheres.centres.vector(n), motion) : 0;
        fresh(n) = plausible(sensor, spheres.stamps(n) - since(sensor), rate);
      } else {
        fresh(n) = true, runs(sensor) = 1, since(sensor) = spheres.stamps(n);
      }
      stale += !fresh(n);
    }
    return py::tuple(fresh, stale);
  }

  // Whether a new measurement could be the same once more, `lasted` seconds into a run.
  bool plausible(long long sensor, double lasted, double rate) {
    const double expected = std::hypot(double(self["_jitter"]), 4 * rate * lasted);
    const double chance = std::min(double(self["_resolution"]) / (expected + 1e-9), 1.0);
    runs(sensor) *= chance;
    return chance > kRare && runs(sensor) > kRareRun && lasted > double(self["_patience"]);
  }

  // The m/s at which the distance to an anchor surely changes.
  static double least_rate(const Vector& anchor, py::Object motion) {
    const Vector mean = Values(motion["mean"]).vector();
    const Vector sight = mean.resized(kPosition) - anchor;
    const Vector along = direction(sight, norm(sight));
    Vector slope(mean.size());
    for (int i = 0; i < 3; ++i) slope[3 + i] = along[i];
    const double doubt = dot(slope, Values(motion["covariance"]).matrix() * slope);
    return std::sqrt(std::max(square(dot(slope, mean)) - 4 * doubt, 0.0));
  }
};
