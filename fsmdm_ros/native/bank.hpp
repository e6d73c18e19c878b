// The prediction and the update of the interacting filters in bank.py.
#pragma once

#include "array.hpp"
#include "solvers.hpp"

// One linear measurement. Its innovation is relative to the bank's mean.
struct Term {
  long long link;
  Vector jacobian;
  double innovation, weight;
};

// The normal equations of some terms, in the first `size` of the state.
struct Normal {
  Matrix information;
  Vector gradient;

  template <class Terms>
  Normal(const Terms& terms, int size) : information(size, size), gradient(size) {
    for (const Term& term : terms) {
      const Vector row = term.jacobian.resized(size);
      information.add(term.weight, outer(row));
      gradient.add(term.weight * term.innovation, row);
    }
  }
};

struct Bank {
  py::Object self;
  const Floats odds{self["odds"]}, offsets{self["_offsets"]}, covariances{self["_covariances"]};
  const Floats sensitivity{self["sensitivity"]};
  Vector mean = Values(self["mean"]).vector();
  int links = double(self["links"]);
  const int modes = odds.size(), size = mean.size();

  void predict(Values switching, Values transitions, Values moves, Values noises) {
    const Vector before = odds.vector();
    std::vector<Vector> means;
    std::vector<Matrix> moments;
    for (int m = 0; m < modes; ++m) {
      means.push_back(offsets.vector(m));
      moments.push_back(covariances.matrix(m) + outer(means[m]));
    }
    Matrix average(size, size);
    for (int m = 0; m < modes; ++m) {
      odds(m) = dot(switching.vector(m), before);
      Vector offset(size);
      Matrix moment(size, size);
      for (int from = 0; from < modes; ++from) {
        const double mixing = switching(m, from) * before[from] / odds(m);
        offset.add(mixing, means[from]);
        moment.add(mixing, moments[from]);
      }
      const Matrix forward = transitions.matrix(m);
      offsets.put_vector(forward * offset + moves.vector(m), m);
      covariances.put_matrix(forward * (moment - outer(offset)) * forward.T() + noises.matrix(m),
                             m);
      average.add(odds(m), forward);
    }
    combine();
    carry_sensitivity(average);
  }

  // A Kalman update in information form.
  template <class Terms>
  void update(const Terms& terms, bool fixing) {
    const auto [information, gradient] = Normal(terms, size);
    Vector fits(modes);  // twice each mode's log likelihood, but for a constant
    for (int m = 0; m < modes; ++m) {
      const Vector offset = offsets.vector(m), own = gradient - information * offset;
      const auto [posterior, shrinkage] = informed(covariances.matrix(m), information);
      const Vector step = posterior * own;
      fits[m] = dot(step, own) + dot(offset, gradient + own) - shrinkage;
      offsets.put_vector(offset + step, m);
      covariances.put_matrix((posterior + posterior.T()) / 2, m);
    }
    if (fixing) reweigh(fits);
    const Matrix within = combine();

    carry_sensitivity(Matrix::identity(size) - within * information);
    for (const Term& term : terms) {
      if (term.link >= links) self.set("links", links = term.link + 1);
      const Vector gain = term.weight * (within * term.jacobian.resized(size));
      for (int i = 0; i < size; ++i) sensitivity(i, term.link) += gain[i];
    }
  }

  void correct(Indices links, Values jacobian, Values innovations, Values weights, bool fixing) {
    std::vector<Term> terms;
    for (int n = 0; n < links.size(); ++n)
      terms.push_back({links(n), jacobian.vector(n), innovations(n), weights(n)});
    update(terms, fixing);
  }

  // Renews the whole bank's mean and covariance. Returns the part that is within the modes.
  Matrix combine() {
    Vector shift(size);
    for (int m = 0; m < modes; ++m) shift.add(odds(m), offsets.vector(m));
    Matrix within(size, size), between(size, size);
    for (int m = 0; m < modes; ++m) {
      const Vector offset = offsets.vector(m) - shift;
      offsets.put_vector(offset, m);
      within.add(odds(m), covariances.matrix(m));
      between.add(odds(m), outer(offset));
    }
    // These are new arrays, since fixes and snapshots keep the old ones.
    self.set("mean", Floats::empty(size).put_vector(mean.add(1, shift)));
    self.set("covariance", Floats::empty(size, size).put_matrix(within + between));
    return within;
  }

  void recombine() { combine(); }

  void reweigh(const Vector& fits) {
    double best = fits[0];
    for (int m = 1; m < modes; ++m) best = std::max(best, fits[m]);
    Vector weights(modes);
    for (int m = 0; m < modes; ++m) weights[m] = odds(m) * std::exp((fits[m] - best) / 2) + 1e-12;
    odds.put_vector(weights / weights.sum());
  }

  void carry_sensitivity(const Matrix& map) {
    Vector column(size);
    for (int link = 0; link < links; ++link) {
      for (int i = 0; i < size; ++i) column[i] = sensitivity(i, link);
      const Vector carried = map * column;
      for (int i = 0; i < size; ++i) sensitivity(i, link) = carried[i];
    }
  }
};
