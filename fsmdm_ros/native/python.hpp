// Python's objects as a kernel sees them, and the way from a Python call into a kernel.
#pragma once

#include <cstddef>
#include <exception>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <unordered_map>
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
PyObject* PyTuple_New(std::ptrdiff_t);
PyObject* PyTuple_Pack(std::ptrdiff_t, ...);
int PyTuple_SetItem(PyObject*, std::ptrdiff_t, PyObject*);
PyObject* PyUnicode_AsUTF8String(PyObject*);
PyObject* PyUnicode_DecodeUTF8(const char*, std::ptrdiff_t, const char*);
PyObject* PyUnicode_InternFromString(const char*);
}

namespace py {

struct Raised {};  // Python's exception is set already

inline thread_local std::vector<PyObject*> held;

// Keeps every `Object` alive that was made since it began, so that nothing else counts references.
class Scope {
 public:
  ~Scope() {
    while (held.size() > before_) {
      PyObject* last = held.back();
      held.pop_back();
      Py_DecRef(last);
    }
  }

 private:
  const std::size_t before_ = held.size();
};

// `text` has to be a literal.
inline PyObject* literal(const char* text) {
  static std::unordered_map<const char*, PyObject*> known;
  PyObject*& string = known[text];
  return string ? string : string = PyUnicode_InternFromString(text);
}

class Object {
 public:
  // Takes over a new reference.
  explicit Object(PyObject* pointer) : pointer_(pointer) {
    if (!pointer) throw Raised();
    held.push_back(pointer);
  }
  Object(double value) : Object(PyFloat_FromDouble(value)) {}
  Object(bool value) : Object(PyBool_FromLong(value)) {}
  Object(int value) : Object(PyLong_FromLong(value)) {}

  static Object borrowed(PyObject* pointer) {
    Py_IncRef(pointer);
    return Object(pointer);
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
  std::tuple<Parameters...> values{Parameters{arguments[int(index)]}...};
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
    PyObject* result = call(kernel, Object::borrowed(arguments)).pointer();
    Py_IncRef(result);
    return result;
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
