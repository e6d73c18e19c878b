// One step of the motion in motion.py.
#pragma once

#include "array.hpp"

constexpr int kPosition = 3, kKinematics = 6;  // the first so many of a state

struct FreeMotion {
  py::Object self;
  const Values accelerations{self["_accelerations"]}, turns{self["_turns"]};
  const Values changes{self["_changes"]};

  // The fields of a `Step`. `change` is the probability that a mode ends.
  py::Object step(double elapsed, double change, Values mean, Values covariance) {
    const int modes = turns.size();
    const Floats switching = Floats::empty(modes, modes), moves = Floats::empty(modes, kKinematics);
    const Floats transitions = Floats::empty(modes, kKinematics, kKinematics);
    const Floats noises = Floats::empty(modes, kKinematics, kKinematics);
    switching.put_matrix((1 - change) * Matrix::identity(modes) + change * changes.matrix());

    Matrix drift(kKinematics, kKinematics);
    for (int i = 0; i < 3; ++i) drift(i, 3 + i) = elapsed;
    const Matrix transition = Matrix::identity(kKinematics) + drift;
    const Vector move = drift * mean.vector().resized(kKinematics);

    Vector left(3);  // across the heading, and short if that is vague
    left[0] = -mean(4), left[1] = mean(3);
    const Matrix turn = outer(left) / (dot(left, left) + covariance(3, 3) + covariance(4, 4));
    const double squared = square(elapsed);
    const double powers[2][2] = {{squared * elapsed / 3, squared / 2}, {squared / 2, elapsed}};
    for (int m = 0; m < modes; ++m) {
      transitions.put_matrix(transition, m);
      moves.put_vector(move, m);
      const Matrix acceleration = accelerations.matrix(m) + turns(m) * turn;
      for (int i = 0; i < kKinematics; ++i)
        for (int j = 0; j < kKinematics; ++j)
          noises(m, i, j) = powers[i / 3][j / 3] * acceleration(i % 3, j % 3);
    }
    return py::tuple(switching, transitions, moves, noises);
  }
};
