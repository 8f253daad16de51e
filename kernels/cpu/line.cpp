// Exact TV denoising of a signal. gputv/_backends/line.py has the same steps, and explains them.
#include <nanobind/ndarray.h>

#include <algorithm>
#include <deque>
#include <vector>

#include "binding.h"

namespace gputv {
namespace {

struct Knot {
  double at, slope, level;
};

using Signal = nb::ndarray<double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

void denoise_line(Signal signal, double weight) {
  const std::size_t count = signal.shape(0);
  require(count > 0 && weight > 0, "a line needs a sample and a weight");
  double* const u = signal.data();
  nb::gil_scoped_release released;
  std::deque<Knot> knots;
  std::vector<double> highest(count);
  for (std::size_t i = 0; i < count; ++i) {
    const double f = u[i], before = i ? weight : 0, after = i + 1 < count ? weight : 0;
    double slope = 1, level = -f - before;
    for (; !knots.empty() && slope * knots.front().at + level < -after; knots.pop_front())
      slope += knots.front().slope, level += knots.front().level;
    const Knot first{(-after - level) / slope, slope, level + after};
    slope = 1, level = before - f;
    for (; !knots.empty() && slope * knots.back().at + level > after; knots.pop_back())
      slope -= knots.back().slope, level -= knots.back().level;
    const Knot last{std::max((after - level) / slope, first.at), -slope, after - level};
    knots.push_front(first);
    knots.push_back(last);
    u[i] = first.at, highest[i] = last.at;
  }
  for (std::size_t i = count - 1; i-- > 0;) u[i] = std::min(std::max(u[i + 1], u[i]), highest[i]);
}

}  // namespace

void bind_line(nb::module_& module) { module.def("denoise_line", &denoise_line, nb::arg().noconvert(), nb::arg()); }

}  // namespace gputv
