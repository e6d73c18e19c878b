// Linear systems.
#pragma once

#include "matrix.hpp"

// A symmetric, positive definite matrix as L D L', with L and D in one array.
class Ldl {
 public:
  explicit Ldl(const Matrix& a) : size_(a.rows()), factors_(a) {
    require(a.cols() == size_, "the matrix is not square");
    // Each row of the upper triangle becomes one of D L', and each column of the lower one of L.
    for (int k = 0; k < size_; ++k)
      for (int i = k + 1; i < size_; ++i) {
        const double factor = factors_(i, k) = factors_(k, i) / factors_(k, k);
        for (int j = i; j < size_; ++j) factors_(i, j) -= factor * factors_(k, j);
      }
  }

  double log_determinant() const {
    double total = 0;
    for (int k = 0; k < size_; ++k) total += std::log(std::abs(factors_(k, k)));
    return total;
  }

  Vector solve(Vector b) const {
    require(b.size() == size_, "the lengths differ");
    for (int i = 0; i < size_; ++i)
      for (int k = 0; k < i; ++k) b[i] -= factors_(i, k) * b[k];
    for (int i = size_ - 1; i >= 0; --i) {
      for (int k = i + 1; k < size_; ++k) b[i] -= factors_(i, k) * b[k];
      b[i] /= factors_(i, i);
    }
    return b;
  }

  // By Takahashi's recursion, from the last row up.
  Matrix inverse() const {
    Matrix result(size_, size_);
    for (int i = size_ - 1; i >= 0; --i) {
      for (int k = i + 1; k < size_; ++k) {
        const double factor = factors_(k, i);
        for (int j = i + 1; j < size_; ++j) result(i, j) -= factor * result(k, j);
      }
      result(i, i) = 1 / factors_(i, i);
      for (int j = i + 1; j < size_; ++j)
        result(i, i) -= factors_(j, i) * (result(j, i) = result(i, j));
    }
    return result;
  }

 private:
  int size_;
  Matrix factors_;
};

// The information on the other unknowns, once the first `count` are marginalised out.
inline Matrix marginal(Matrix information, int count) {
  for (int k = 0; k < count; ++k)
    for (int i = k + 1; i < information.rows(); ++i) {
      const double factor = information(i, k) / information(k, k);
      for (int j = k; j < information.cols(); ++j) information(i, j) -= factor * information(k, j);
    }
  return information.from(count, count);
}

struct Posterior {
  Matrix covariance;
  double log_shrinkage;  // of its determinant
};

// A covariance after more information: (I + P J)^-1 P, which holds for a singular P too. It is
// found by Gauss-Jordan elimination with partial pivoting.
inline Posterior informed(const Matrix& prior, const Matrix& information) {
  const int size = prior.rows();
  Matrix a = Matrix::identity(size) + prior * information, b = prior;
  double log_determinant = 0;
  for (int k = 0; k < size; ++k) {
    int best = k;
    for (int i = k + 1; i < size; ++i)
      if (std::abs(a(i, k)) > std::abs(a(best, k))) best = i;
    const double pivot = a(best, k);
    log_determinant += std::log(std::abs(pivot));
    for (Matrix* side : {&a, &b})
      for (int j = 0; j < side->cols(); ++j) {
        std::swap((*side)(k, j), (*side)(best, j));
        (*side)(k, j) /= pivot;
      }
    for (int i = 0; i < size; ++i) {
      const double factor = a(i, k);
      if (i == k || factor == 0) continue;
      for (int j = k; j < size; ++j) a(i, j) -= factor * a(k, j);
      for (int j = 0; j < b.cols(); ++j) b(i, j) -= factor * b(k, j);
    }
  }
  return {b, log_determinant};
}
