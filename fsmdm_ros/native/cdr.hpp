// The messages of cdr.py, field by field.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "array.hpp"

namespace cdr {

// A message begins with four bytes that give its byte order. After them, each number lies at a
// multiple of its size.
constexpr std::size_t kStart = 4;
constexpr bool kLittleEndian = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
constexpr std::size_t padding(std::size_t at, std::size_t size) { return (kStart - at) % size; }

class Reader {
 public:
  explicit Reader(py::Object message) : bytes_(py::bytes(message)) {
    swapped_ = bool(take(kStart)[1] & 1) != kLittleEndian;
  }

  template <class Number>
  Number read() {
    take(padding(at_, sizeof(Number)));
    Number value;
    char* const place = reinterpret_cast<char*>(&value);
    take(sizeof value).copy(place, sizeof value);
    if (swapped_) std::reverse(place, place + sizeof value);
    return value;
  }

  // Of a sequence.
  std::size_t length() { return read<std::uint32_t>(); }

  std::string_view text() {
    const std::string_view text = take(length());
    return text.substr(0, text.size() - 1);  // without its closing zero
  }

  // Returns its stamp, in seconds.
  double header() {
    const double seconds = read<std::int32_t>(), nanoseconds = read<std::uint32_t>();
    text();
    return seconds + nanoseconds * 1e-9;
  }

  py::Object doubles(std::size_t count) {
    require(count <= bytes_.size() / sizeof(double), "the message is cut short");
    return py::floats(count, [&] { return read<double>(); });
  }

 private:
  std::string_view take(std::size_t count) {
    require(count <= bytes_.size() - at_, "the message is cut short");
    return bytes_.substr(std::exchange(at_, at_ + count), count);
  }

  const std::string_view bytes_;
  std::size_t at_ = 0;
  bool swapped_;
};

class Writer {
 public:
  Writer() { bytes_.reserve(1024), bytes_.append({0, kLittleEndian, 0, 0}); }

  template <class Number>
  Writer& write(Number value) {
    bytes_.append(padding(bytes_.size(), sizeof value), 0);
    bytes_.append(reinterpret_cast<const char*>(&value), sizeof value);
    return *this;
  }

  Writer& length(std::size_t count) { return write<std::uint32_t>(count); }

  Writer& text(py::Object string) {
    const std::string_view text = py::bytes(py::Object(PyUnicode_AsUTF8String(string.pointer())));
    length(text.size() + 1).bytes_.append(text).push_back(0);
    return *this;
  }

  // The stamp is rounded to whole microseconds, which a float64 of today's time still holds.
  Writer& header(double stamp, py::Object frame) {
    const double microseconds = std::nearbyint(stamp * 1e6), whole = std::floor(microseconds / 1e6);
    require(INT32_MIN <= whole && whole <= INT32_MAX, "the stamp does not fit a header");
    write<std::int32_t>(whole).write<std::uint32_t>((microseconds - whole * 1e6) * 1000);
    return text(frame);
  }

  Writer& doubles(py::Object values) {
    const int count = values.size();
    for (int n = 0; n < count; ++n) write(double(values[n]));
    return *this;
  }

  py::Object message() const {
    return py::Object(PyBytes_FromStringAndSize(bytes_.data(), bytes_.size()));
  }

 private:
  std::string bytes_;
};

inline py::Object pack_array(py::Object label, py::Object values) {
  const std::size_t count = values.size();
  Writer writer;
  writer.length(1).text(label).length(count).length(count);  // one dimension, its size and stride
  return writer.length(0).length(count).doubles(values).message();  // data_offset, and the data
}

inline py::Object unpack_array(Reader reader) {
  std::string_view label = "";
  for (std::size_t dimensions = reader.length(), n = 0; n < dimensions; ++n) {
    const std::string_view each = reader.text();
    reader.length(), reader.length();  // size and stride
    if (n == 0) label = each;
  }
  reader.length();  // data_offset
  const py::Object name(PyUnicode_DecodeUTF8(label.data(), label.size(), "replace"));
  return py::tuple(name, reader.doubles(reader.length()));
}

// `variances` has one value, or none for Humble's Range.
inline py::Object pack_range(double stamp, py::Object frame, double distance, double farthest,
                             py::Object variances) {
  Writer writer;
  writer.header(stamp, frame).write<std::uint8_t>(0).write(0.0f);  // radiation and field of view
  writer.write(0.0f).write<float>(farthest).write<float>(distance);
  if (variances.size()) writer.write<float>(double(variances[0]));
  return writer.message();
}

inline py::Object unpack_range(Reader reader) {
  const double stamp = reader.header();
  reader.read<std::uint8_t>(), reader.read<float>();
  const double low = reader.read<float>(), high = reader.read<float>();
  return py::tuple(stamp, low, high, double(reader.read<float>()));
}

// A header, and then only numbers.
inline py::Object pack_stamped(double stamp, py::Object frame, py::Object values) {
  return Writer().header(stamp, frame).doubles(values).message();
}

inline py::Object unpack_stamped(Reader reader, double count) {
  const double stamp = reader.header();
  return py::tuple(stamp, reader.doubles(count));
}

}  // namespace cdr
