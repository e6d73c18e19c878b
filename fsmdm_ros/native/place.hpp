// The odds of a place, for search/prior.py, and the doubt between two, for tracking/mirror.py.
#pragma once

#include "geometry.hpp"

struct PlacePrior {
  py::Object self;

  // The wrong side costs at most `side`, and leaving the bounds `outside`. Both have soft edges.
  Floats log_odds(Values points, double side, double rise, double outside) {
    const py::Object settings = self["settings"], bounds = settings["bounds"];
    const Layout layout{self["layout"]};
    const double range_noise{settings["range_noise"]};
    const int axes = bounds.size() / 2;
    const Floats odds = Floats::empty(points.size());
    for (int n = 0; n < points.size(); ++n) {
      const double across = std::max(layout.height_of(points.vector(n)) * rise, 0.0);
      double past = 0;
      for (int i = 0; i < axes; ++i)
        past += square(points(n, i) -
                       std::clamp(points(n, i), double(bounds[i]), double(bounds[axes + i])));
      odds(n) =
          -std::min(square(across) / 2, side) - std::min(past / square(range_noise) / 2, outside);
    }
    return odds;
  }
};

// One Gaussian for a track and its image, which has this `share` of the belief. Its centre goes
// `step` of the way there.
inline py::Object blend(Values position, Values covariance, Values image, double share,
                        double step) {
  const Vector gap = image.vector() - position.vector();
  const double spread = (1 - share) * square(step) + share * square(1 - step);
  return py::tuple(Floats::empty(3).put_vector(position.vector() + step * gap),
                   Floats::empty(3, 3).put_matrix(covariance.matrix() + spread * outer(gap)));
}
