// Python's objects as a kernel sees them, and the way from a Python call into a kernel.
#pragma once

#include <cstddef>
#include <exception>
#include <iterator>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

// The part of CPython's stable ABI that is used. With it declared here, a build needs no Python
// headers, and serves every version.
extern "C" {
struct PyObject;
struct Py_buffer {
  char* buf;
  PyObject* obj;
  std::ptrdiff_t len, itemsize;
  int readonly, ndim;
  char* format;
  std::ptrdiff_t *shape, *strides, *suboffsets;
  void* internal;
};
struct PyMethodDef {
  const char* name;
  PyObject* (*function)(PyObject*, PyObject*);
  int flags;
  const char* doc;
};
constexpr int METH_VARARGS = 0x01, PyBUF_RECORDS_RO = 0x1c;
void Py_IncRef(PyObject*);
void Py_DecRef(PyObject*);
PyObject* Py_BuildValue(const char*, ...);
PyObject* PyBool_FromLong(long);
void PyBuffer_Release(Py_buffer*);
int PyBytes_AsStringAndSize(PyObject*, char**, std::ptrdiff_t*);
PyObject* PyBytes_FromStringAndSize(const char*, std::ptrdiff_t);
PyObject* PyCFunction_NewEx(PyMethodDef*, PyObject*, PyObject*);
PyObject* PyErr_Occurred();
void PyErr_SetString(PyObject*, const char*);
double PyFloat_AsDouble(PyObject*);
PyObject* PyFloat_FromDouble(double);
PyObject* PyImport_ImportModule(const char*);
PyObject* PyLong_FromLong(long);
PyObject* PyObject_CallObject(PyObject*, PyObject*);
PyObject* PyObject_GetAttr(PyObject*, PyObject*);
int PyObject_CheckBuffer(PyObject*);
int PyObject_GetBuffer(PyObject*, Py_buffer*, int);
int PyObject_SetAttr(PyObject*, PyObject*, PyObject*);
PyObject* PySequence_GetItem(PyObject*, std::ptrdiff_t);
std::ptrdiff_t PySequence_Size(PyObject*);
PyObject* PyTuple_GetItem(PyObject*, std::ptrdiff_t);
PyObject* PyTuple_New(std::ptrdiff_t);
PyObject* PyTuple_Pack(std::ptrdiff_t, ...);
int PyTuple_SetItem(PyObject*, std::ptrdiff_t, PyObject*);
PyObject* PyUnicode_AsUTF8String(PyObject*);
PyObject* PyUnicode_DecodeUTF8(const char*, std::ptrdiff_t, const char*);
PyObject* PyUnicode_InternFromString(const char*);
}

namespace py {

struct Raised {};  // Python's exception is set already

// Keeps every `Object` alive that is made while it lasts, so that nothing else counts references.
class Scope {
 public:
  Scope() { held_.reserve(128); }
  ~Scope() {
    current_ = outer_;
    for (PyObject* object : held_) Py_DecRef(object);
  }

  static void hold(PyObject* object) { current_->held_.push_back(object); }

 private:
  static inline thread_local Scope* current_ = nullptr;
  Scope* const outer_ = std::exchange(current_, this);
  std::vector<PyObject*> held_;
};

// `text` has to be a literal: its address finds its string, in a table with room to spare.
inline PyObject* literal(const char* text) {
  static std::pair<const char*, PyObject*> known[1024];
  std::size_t slot = reinterpret_cast<std::size_t>(text) % std::size(known);
  while (known[slot].first && known[slot].first != text) slot = (slot + 1) % std::size(known);
  if (!known[slot].first) known[slot] = {text, PyUnicode_InternFromString(text)};
  return known[slot].second;
}

class Object {
 public:
  // Takes over a new reference.
  explicit Object(PyObject* pointer) : pointer_(pointer) {
    if (!pointer) throw Raised();
    Scope::hold(pointer);
  }
  Object(double value) : Object(PyFloat_FromDouble(value)) {}
  Object(bool value) : Object(PyBool_FromLong(value)) {}
  Object(int value) : Object(PyLong_FromLong(value)) {}

  // Of one that outlives the kernel.
  static Object borrowed(PyObject* pointer) {
    Object object;
    object.pointer_ = pointer ? pointer : throw Raised();
    return object;
  }
  // A new reference, for whoever needs it longer.
  PyObject* kept() const {
    Py_IncRef(pointer_);
    return pointer_;
  }

  PyObject* pointer() const { return pointer_; }

  int size() const {
    const std::ptrdiff_t count = PySequence_Size(pointer_);
    return count < 0 ? throw Raised() : count;
  }
  Object operator[](int index) const { return Object(PySequence_GetItem(pointer_, index)); }
  Object operator[](const char* attribute) const {
    return Object(PyObject_GetAttr(pointer_, literal(attribute)));
  }
  void set(const char* attribute, Object value) const {
    if (PyObject_SetAttr(pointer_, literal(attribute), value.pointer_)) throw Raised();
  }

  explicit operator double() const {
    const double value = PyFloat_AsDouble(pointer_);
    if (value == -1 && PyErr_Occurred()) throw Raised();
    return value;
  }
  explicit operator bool() const { return double(*this) != 0; }

  template <class... Arguments>
  Object operator()(const Arguments&... arguments) const;

 private:
  Object() = default;

  PyObject* pointer_;
};

template <class... Items>
Object tuple(const Items&... items) {
  return Object(PyTuple_Pack(sizeof...(items), Object(items).pointer()...));
}

// A tuple of what `next` returns, `count` times.
template <class Next>
Object floats(std::size_t count, Next next) {
  const Object result(PyTuple_New(count));
  for (std::size_t n = 0; n < count; ++n) {
    PyObject* const item = PyFloat_FromDouble(next());
    if (!item || PyTuple_SetItem(result.pointer(), n, item)) throw Raised();
  }
  return result;
}

inline std::string_view bytes(Object object) {
  char* data;
  std::ptrdiff_t size;
  if (PyBytes_AsStringAndSize(object.pointer(), &data, &size)) throw Raised();
  return std::string_view(data, size);
}

template <class... Arguments>
Object Object::operator()(const Arguments&... arguments) const {
  return Object(PyObject_CallObject(pointer_, tuple(arguments...).pointer()));
}

// An attribute that is a float. What is assigned to it goes to its owner at once.
class Number {
 public:
  Number(Object owner, const char* name) : owner_(owner), name_(name), value_(owner[name]) {}
  operator double() const { return value_; }
  void operator=(double value) { owner_.set(name_, value_ = value); }

 private:
  Object owner_;
  const char* name_;
  double value_;
};

// Makes each of a function's parameters from its argument. A method's first is its own object.
template <class... Parameters, class Function, std::size_t... index>
Object unpack(Function function, Object arguments, std::index_sequence<index...>) {
  std::tuple<Parameters...> values{
      Parameters{Object::borrowed(PyTuple_GetItem(arguments.pointer(), index))}...};
  if constexpr (std::is_void_v<decltype(std::apply(function, values))>) {
    std::apply(function, values);
    return Object(Py_BuildValue(""));
  } else {
    return Object(std::apply(function, values));
  }
}
template <class Result, class... Parameters>
Object call(Result (*function)(Parameters...), Object arguments) {
  const auto indices = std::index_sequence_for<Parameters...>();
  return unpack<std::decay_t<Parameters>...>(function, arguments, indices);
}
template <class Result, class Self, class... Parameters>
Object call(Result (Self::*method)(Parameters...), Object arguments) {
  const auto indices = std::index_sequence_for<Self, Parameters...>();
  return unpack<Self, std::decay_t<Parameters>...>(method, arguments, indices);
}

template <auto kernel>
PyObject* enter(PyObject*, PyObject* arguments) {
  Scope scope;
  try {
    return call(kernel, Object::borrowed(arguments)).kept();
  } catch (const Raised&) {
  } catch (const std::exception& error) {
    const Object builtins(PyImport_ImportModule("builtins"));
    PyErr_SetString(builtins["ValueError"].pointer(), error.what());
  }
  return nullptr;
}

template <auto kernel>
void define(Object module, const char* name) {
  static PyMethodDef method{name, enter<kernel>, METH_VARARGS, nullptr};
  module.set(name, Object(PyCFunction_NewEx(&method, nullptr, nullptr)));
}

}  // namespace py
