// Fits each hypothesis of calibration.py to a window of ranges, by reweighted least squares.
//
// The unknowns are a shift of the track, and then the parameters: the offset, the scale, and the
// own offset of the anchor in each slot.
#pragma once

#include <unordered_map>

#include "noise.hpp"
#include "solvers.hpp"

struct Calibration {
  static constexpr int kOffset = 3, kScale = 4, kOwn = 5;
  static constexpr int kSteps = 3;
  static constexpr double kShift = 28;  // noise scales by which the track may be off

  // One range. Of all the own offsets, it sees at most one.
  struct Row {
    std::array<int, kOwn + 1> unknowns;
    std::array<double, kOwn + 1> slopes;
    double error, weight;  // a link's ranges share one vote

    bool slotted() const { return slopes[kOwn] != 0; }
  };

  py::Object self;
  const Floats means{self["_means"]};
  const Floats past_information{self["_information"]}, past_slopes{self["_slopes"]};
  const py::Object priors{self["_priors"]};
  const Values variances{priors["variances"]}, offsets{priors["offsets"]}, shares{priors["shares"]};
  const int hypotheses = means.size(0), parameters = means.size(1), size = kOffset + parameters;

  // Renews the means, and adds the share `novelty` of the window to the share `kept` of the past.
  // Returns the parameters' covariances, and each hypothesis's log evidence (Laplace's).
  py::Object learn(py::Object window, Kinds kinds, double scale, double span, double novelty,
                   double kept) {
    const std::vector<Row> rows = read(window);
    const Floats covariances = Floats::empty(hypotheses, parameters, parameters);
    const Floats evidence = Floats::empty(hypotheses);
    for (int h = 0; h < hypotheses; ++h) {
      const auto [information, slopes] = before(h, scale);
      Vector unknowns(size);
      for (int i = 0; i < parameters; ++i) unknowns[kOffset + i] = means(h, i);
      const Noise noise{kinds, column(shares, h), scale, span};
      Matrix total;
      evidence(h) = fit(rows, noise, variances(h, 2), information, slopes, unknowns, total);

      const Matrix after = marginal(total, kOffset);
      const Vector mean = unknowns.from(kOffset);
      const Matrix news = after - information.from(kOffset, kOffset);
      past_information.put_matrix(kept * past_information.matrix(h) + novelty * news, h);
      const Vector pull = after * mean - slopes.from(kOffset);
      past_slopes.put_vector(kept * past_slopes.vector(h) + novelty * pull, h);
      means.put_vector(mean, h);
      covariances.put_matrix(Ldl(after).inverse(), h);
    }
    return py::tuple(covariances, evidence);
  }

  std::vector<Row> read(py::Object window) const {
    const Indices sensors(window["sensors"]), slots(self["_slots"]);
    const Values directions(window["directions"]), distances(window["distances"]);
    const Values errors(window["errors"]);
    std::unordered_map<long long, double> counts;
    for (int n = 0; n < sensors.size(); ++n) ++counts[sensors(n)];
    std::vector<Row> rows;
    for (int n = 0; n < sensors.size(); ++n) {
      const int slot = slots(sensors(n));
      require(kOwn + slot < size, "there is no such slot");
      const Vector along = directions.vector(n);
      rows.push_back({{0, 1, 2, kOffset, kScale, kOwn + slot},
                      {along[0], along[1], along[2], 1, distances(n), double(slot >= 0)},
                      errors(n),
                      1 / counts[sensors(n)]});
    }
    return rows;
  }

  // The prior and the past, in information form.
  std::pair<Matrix, Vector> before(int h, double scale) const {
    Matrix information(size, size);
    Vector slopes(size);
    for (int i = 0; i < kOffset; ++i) information(i, i) = 1 / square(kShift * scale);
    for (int i = 0; i < parameters; ++i) {
      for (int j = 0; j < parameters; ++j)
        information(kOffset + i, kOffset + j) = past_information(h, i, j);
      information(kOffset + i, kOffset + i) += 1 / variances(h, std::min(i, 2));
      slopes[kOffset + i] = past_slopes(h, i);
    }
    slopes[kOffset] += offsets(h) / variances(h, 0);
    return {information, slopes};
  }

  // Moves the unknowns, sets the `total` information on them, and returns the log evidence.
  static double fit(const std::vector<Row>& rows, const Noise& noise, double own_variance,
                    const Matrix& information, const Vector& slopes, Vector& unknowns,
                    Matrix& total) {
    const Ldl prior_factors(information);
    const Matrix prior = prior_factors.inverse();
    for (int step = 1;; ++step) {
      const Vector pulls = slopes - information * unknowns;
      total = information;
      Vector gradient = pulls;
      double log_likelihood = 0;
      for (const Row& row : rows) {
        double residual = row.error, uncertainty = row.slotted() ? 0 : own_variance;
        for (int i = 0; i <= kOwn; ++i) residual -= row.slopes[i] * unknowns[row.unknowns[i]];
        // At first, a range is no outlier for being as far off as the parameters may yet be.
        const int own = row.unknowns[kOwn];
        if (step == 1) uncertainty += prior(kOffset, kOffset) + row.slotted() * prior(own, own);

        const Explanation explanation = noise.explain(residual, uncertainty);
        if (step == kSteps) log_likelihood += row.weight * std::log(explanation.likelihood);
        for (int i = 0; i <= kOwn; ++i) {
          const double slope = row.weight * row.slopes[i];
          gradient[row.unknowns[i]] += explanation.force * slope;
          for (int j = 0; j <= kOwn; ++j)
            total(row.unknowns[i], row.unknowns[j]) +=
                explanation.stiffness * slope * row.slopes[j];
        }
      }
      const Ldl factors(total);
      unknowns = unknowns + factors.solve(gradient);
      if (step < kSteps) continue;
      const double shrinkage = factors.log_determinant() - prior_factors.log_determinant();
      return log_likelihood - (shrinkage + dot(pulls, prior * pulls)) / 2;
    }
  }
};
