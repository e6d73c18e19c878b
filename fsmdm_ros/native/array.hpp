// NumPy's arrays, read and written in place. Types and indices are checked.
#pragma once

#include <cstring>

#include "matrix.hpp"
#include "python.hpp"

namespace py {

// What the kernels use of NumPy. It is looked up once, as they are defined.
struct Numpy {
  static inline PyObject *asarray, *empty, *floats, *flags, *indices;

  static void import() {
    const Object numpy(PyImport_ImportModule("numpy"));
    const auto type = [&](const char* name) { return numpy["dtype"](numpy[name]).kept(); };
    asarray = numpy["asarray"].kept(), empty = numpy["empty"].kept();
    floats = type("float64"), flags = type("bool_"), indices = type("int64");
  }
};

// An array of const items is an input, and is converted from whatever NumPy can convert.
template <class Item>
class Array {
 public:
  explicit Array(Object object) : object_(object) {
    if (!view()) {
      require(std::is_const_v<Item>, "the array is read-only, or has another type");
      object_ = Object::borrowed(Numpy::asarray)(object, type());
      require(view(), "the array has too many axes");
    }
  }

  template <class... Sizes>
  static Array empty(Sizes... sizes) {
    return Array(Object::borrowed(Numpy::empty)(tuple(sizes...), type()));
  }

  operator Object() const { return object_; }

  // Axes count as in Python, from either end.
  int size(int axis = 0) const { return axis_[axis < 0 ? std::max(ndim_ + axis, 0) : axis].size; }

  template <class... Index>
  Item& operator()(Index... indices) const {
    require(sizeof...(indices) == ndim_, "the array has another number of axes");
    char* place = data_;
    const Axis* axis = axis_;
    ((place += axis++->offset(indices)), ...);
    return *reinterpret_cast<Item*>(place);
  }

  // The last axis, or the last two, at these indices of the others.
  template <class... Index>
  Vector vector(Index... indices) const {
    Vector result(size(-1));
    for (int i = 0; i < result.rows(); ++i) result[i] = (*this)(indices..., i);
    return result;
  }
  template <class... Index>
  Matrix matrix(Index... indices) const {
    Matrix result(size(-2), size(-1));
    for (int i = 0; i < result.rows(); ++i)
      for (int j = 0; j < result.cols(); ++j) result(i, j) = (*this)(indices..., i, j);
    return result;
  }
  template <class... Index>
  const Array& put_vector(const Vector& value, Index... indices) const {
    for (int i = 0; i < value.rows(); ++i) (*this)(indices..., i) = value[i];
    return *this;
  }
  template <class... Index>
  const Array& put_matrix(const Matrix& value, Index... indices) const {
    for (int i = 0; i < value.rows(); ++i)
      for (int j = 0; j < value.cols(); ++j) (*this)(indices..., i, j) = value(i, j);
    return *this;
  }

 private:
  static constexpr int kAxes = 4;
  // The buffer protocol's codes that will do, at the right size.
  static constexpr const char* kCodes = std::is_floating_point_v<Item>           ? "d"
                                        : std::is_same_v<const Item, const bool> ? "?"
                                                                                 : "ql";
  struct Axis {
    int size = 0;
    std::ptrdiff_t stride = 0;

    std::ptrdiff_t offset(long long index) const {
      require(0 <= index && index < size, "the index is out of range");
      return index * stride;
    }
  };

  static Object type() {
    return Object::borrowed(*kCodes == 'd'   ? Numpy::floats
                            : *kCodes == '?' ? Numpy::flags
                                             : Numpy::indices);
  }

  // The memory outlives the buffer, since the object is held.
  bool view() {
    Py_buffer buffer;
    if (!PyObject_CheckBuffer(object_.pointer())) return false;
    if (PyObject_GetBuffer(object_.pointer(), &buffer, PyBUF_RECORDS_RO)) throw Raised();
    const bool fits = buffer.itemsize == sizeof(Item) && std::strchr(kCodes, buffer.format[0]) &&
                      buffer.ndim <= kAxes && (std::is_const_v<Item> || !buffer.readonly);
    data_ = buffer.buf, ndim_ = buffer.ndim;
    for (int i = 0; fits && i < ndim_; ++i) axis_[i] = {int(buffer.shape[i]), buffer.strides[i]};
    PyBuffer_Release(&buffer);
    return fits;
  }

  Object object_;
  char* data_;
  int ndim_;
  Axis axis_[kAxes];
};

}  // namespace py

using Floats = py::Array<double>;
using Values = py::Array<const double>;
using Indices = py::Array<const long long>;
using Flags = py::Array<bool>;
