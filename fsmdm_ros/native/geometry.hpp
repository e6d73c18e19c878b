// The plane of a `Layout` in geometry.py, for the rows of a table of points.
#pragma once

#include "array.hpp"

struct Layout {
  py::Object self;
  const Vector centre = Values(self["centre"]).vector(), normal = Values(self["normal"]).vector();

  double height_of(const Vector& point) const { return dot(point - centre, normal); }

  Floats elevations(Values points) {
    const Floats result = Floats::empty(points.size());
    for (int n = 0; n < points.size(); ++n) result(n) = height_of(points.vector(n));
    return result;
  }

  Floats images(Values points) {
    const Floats result = Floats::empty(points.size(), 3);
    for (int n = 0; n < points.size(); ++n)
      result.put_vector(points.vector(n) - 2 * height_of(points.vector(n)) * normal, n);
    return result;
  }
};
