// The lengths and directions of vectors.py, for the rows of a table.
#pragma once

#include "array.hpp"

// Zero for a zero vector.
inline Vector direction(const Vector& vector, double length) { return vector / (length + 1e-150); }

inline Floats lengths(Values rows) {
  const Floats result = Floats::empty(rows.size());
  for (int n = 0; n < rows.size(); ++n) result(n) = norm(rows.vector(n));
  return result;
}

inline py::Object polar(Values rows) {
  const Floats sizes = lengths(rows), directions = Floats::empty(rows.size(), rows.size(1));
  for (int n = 0; n < rows.size(); ++n)
    directions.put_vector(direction(rows.vector(n), sizes(n)), n);
  return py::tuple(sizes, directions);
}

// From each centre to its point.
inline Floats radii(Values points, Values centres) {
  const Floats result = Floats::empty(points.size());
  for (int n = 0; n < points.size(); ++n) result(n) = norm(points.vector(n) - centres.vector(n));
  return result;
}
