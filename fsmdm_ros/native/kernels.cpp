// What Python calls. A method's first argument is the Python object that its struct stands for.
#include "cadence.hpp"
#include "calibration.hpp"
#include "cdr.hpp"
#include "filter.hpp"
#include "geometry.hpp"
#include "local.hpp"
#include "place.hpp"
#include "regimes.hpp"
#include "repeats.hpp"
#include "roster.hpp"
#include "support.hpp"
#include "timeline.hpp"
#include "vectors.hpp"

extern "C" __attribute__((visibility("default"))) void define_kernels(PyObject* target) {
  py::Scope scope;
  py::Numpy::import();
  const auto kernels = py::Object::borrowed(target);
  py::define<lengths>(kernels, "lengths");
  py::define<polar>(kernels, "polar");
  py::define<radii>(kernels, "radii");
  py::define<follow>(kernels, "follow");
  py::define<follow_one>(kernels, "follow_one");
  py::define<&Layout::elevations>(kernels, "elevations");
  py::define<&Layout::images>(kernels, "images");
  py::define<&PlacePrior::log_odds>(kernels, "log_odds");
  py::define<blend>(kernels, "blend");
  py::define<&Regimes::fit>(kernels, "fit_regimes");
  py::define<&Calibration::learn>(kernels, "calibrate");
  py::define<&FreeMotion::step>(kernels, "step");
  py::define<&Bank::predict>(kernels, "predict");
  py::define<&Bank::correct>(kernels, "correct");
  py::define<&Bank::recombine>(kernels, "combine");
  py::define<&Filter::absorb>(kernels, "absorb");
  py::define<&Cadence::record>(kernels, "record_stamps");
  py::define<&Cadence::since>(kernels, "heard_since");
  py::define<&Repeats::news>(kernels, "news");
  py::define<&Support::record>(kernels, "record_support");
  py::define<&Support::dissenters>(kernels, "dissenters");
  py::define<&Roster::grade>(kernels, "grade");
  py::define<&Roster::verdicts>(kernels, "verdicts");
  py::define<&Timeline::vote>(kernels, "vote");
  py::define<cdr::pack_array>(kernels, "pack_array");
  py::define<cdr::unpack_array>(kernels, "unpack_array");
  py::define<cdr::pack_range>(kernels, "pack_range");
  py::define<cdr::unpack_range>(kernels, "unpack_range");
  py::define<cdr::pack_stamped>(kernels, "pack_stamped");
  py::define<cdr::unpack_stamped>(kernels, "unpack_stamped");
}
