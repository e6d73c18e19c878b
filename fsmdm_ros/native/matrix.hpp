// Dense matrices, of which the small ones need no allocation. A vector is a matrix of one column.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <stdexcept>

inline void require(bool condition, const char* otherwise) {
  if (!condition) throw std::invalid_argument(otherwise);
}

inline double square(double x) { return x * x; }

class Matrix {
 public:
  // Of zeros.
  explicit Matrix(int rows = 0, int cols = 1) {
    reshape(rows, cols);
    std::fill_n(values_, size(), 0.0);
  }
  Matrix(const Matrix& other) { *this = other; }
  Matrix& operator=(const Matrix& other) {
    if (this == &other) return *this;
    reshape(other.rows_, other.cols_);
    std::copy_n(other.values_, size(), values_);
    return *this;
  }

  static Matrix identity(int size) {
    Matrix result(size, size);
    for (int i = 0; i < size; ++i) result(i, i) = 1;
    return result;
  }

  int rows() const { return rows_; }
  int cols() const { return cols_; }
  int size() const { return rows_ * cols_; }
  double& operator()(int row, int col) { return values_[row * cols_ + col]; }
  double operator()(int row, int col) const { return values_[row * cols_ + col]; }
  double& operator[](int index) { return values_[index]; }
  double operator[](int index) const { return values_[index]; }

  Matrix T() const {
    Matrix result(cols_, rows_);
    for (int i = 0; i < rows_; ++i)
      for (int j = 0; j < cols_; ++j) result(j, i) = (*this)(i, j);
    return result;
  }

  // The top left corner, or this with zeros around it.
  Matrix resized(int rows, int cols = 1) const {
    Matrix result(rows, cols);
    for (int i = 0; i < std::min(rows, rows_); ++i)
      for (int j = 0; j < std::min(cols, cols_); ++j) result(i, j) = (*this)(i, j);
    return result;
  }

  // The bottom right corner.
  Matrix from(int row, int col = 0) const {
    Matrix result(rows_ - row, cols_ - col);
    for (int i = row; i < rows_; ++i)
      for (int j = col; j < cols_; ++j) result(i - row, j - col) = (*this)(i, j);
    return result;
  }

  double sum() const {
    double total = 0;
    for (int i = 0; i < size(); ++i) total += values_[i];
    return total;
  }

  double trace() const {
    double total = 0;
    for (int i = 0; i < rows_; ++i) total += (*this)(i, i);
    return total;
  }

  // Adds `factor` times `other`.
  Matrix& add(double factor, const Matrix& other) {
    require(rows_ == other.rows_ && cols_ == other.cols_, "the shapes differ");
    for (int i = 0; i < size(); ++i) values_[i] += factor * other.values_[i];
    return *this;
  }

 private:
  static constexpr int kSmall = 36;

  void reshape(int rows, int cols) {
    rows_ = rows, cols_ = cols;
    if (size() > kSmall) large_.reset(new double[size()]);
    values_ = size() > kSmall ? large_.get() : small_;
  }

  int rows_, cols_;
  double* values_;
  std::unique_ptr<double[]> large_;
  double small_[kSmall];
};

using Vector = Matrix;

inline Matrix sum(const Matrix& a, double factor, const Matrix& b) {
  Matrix result = a;
  result.add(factor, b);
  return result;
}
inline Matrix operator+(const Matrix& a, const Matrix& b) { return sum(a, 1, b); }
inline Matrix operator-(const Matrix& a, const Matrix& b) { return sum(a, -1, b); }
inline Matrix operator*(double k, const Matrix& a) {
  Matrix result = a;
  for (int i = 0; i < result.size(); ++i) result[i] *= k;
  return result;
}
inline Matrix operator/(const Matrix& a, double k) { return 1 / k * a; }

inline Matrix operator*(const Matrix& a, const Matrix& b) {
  require(a.cols() == b.rows(), "the shapes do not fit a product");
  Matrix result(a.rows(), b.cols());
  for (int i = 0; i < a.rows(); ++i)
    for (int j = 0; j < b.cols(); ++j) {
      double total = 0;
      for (int k = 0; k < a.cols(); ++k) total += a(i, k) * b(k, j);
      result(i, j) = total;
    }
  return result;
}

inline double dot(const Vector& a, const Vector& b) {
  require(a.size() == b.size(), "the lengths differ");
  double total = 0;
  for (int i = 0; i < a.size(); ++i) total += a[i] * b[i];
  return total;
}

inline double norm(const Vector& a) { return std::sqrt(dot(a, a)); }

inline Matrix outer(const Vector& a) {
  Matrix result(a.size(), a.size());
  for (int i = 0; i < a.size(); ++i)
    for (int j = 0; j < a.size(); ++j) result(i, j) = a[i] * a[j];
  return result;
}
