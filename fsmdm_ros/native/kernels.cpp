// What Python calls. A method's first argument is the Python object that its struct stands for.
#include "cadence.hpp"
#include "calibration.hpp"
#include "filter.hpp"
#include "regimes.hpp"
#include "repeats.hpp"
#include "support.hpp"
#include "vectors.hpp"

extern "C" __attribute__((visibility("default"))) void define_kernels(PyObject* target) {
  py::Scope scope;
  const auto kernels = py::Object::borrowed(target);
  py::define<lengths>(kernels, "lengths");
  py::define<polar>(kernels, "polar");
  py::define<&Regimes::fit>(kernels, "fit_regimes");
  py::define<&Calibration::learn>(kernels, "calibrate");
  py::define<&FreeMotion::step>(kernels, "step");
  py::define<&Bank::predict>(kernels, "predict");
  py::define<&Bank::correct>(kernels, "correct");
  py::define<&Bank::recombine>(kernels, "combine");
  py::define<&Filter::absorb>(kernels, "absorb");
  py::define<&Cadence::record>(kernels, "record_stamps");
  py::define<&Repeats::news>(kernels, "news");
  py::define<&Support::record>(kernels, "record_support");
  py::define<&Support::dissenters>(kernels, "dissenters");
}
