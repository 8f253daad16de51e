// Sets a view to a constant or to a multiple of another, or adds that to it, in either precision. CuPy would
// compile a kernel for each operation, dtype and number of axes.
#include "block.cuh"

namespace gputv {

constexpr int VIEW_AXES = 5;

// Mirrored by gputv/_backends/device/views.py.
struct View {
  char* start;
  Index strides[VIEW_AXES], size;  // in bytes. The size is that of an element, or 0 for no view.

  PIXEL double get(Index offset) const {
    return size == 4 ? *reinterpret_cast<float*>(start + offset) : *reinterpret_cast<double*>(start + offset);
  }
};

struct Views {
  View to, from;
  Index shape[VIEW_AXES], count, adds;
  double factor, constant;
};

__global__ void __launch_bounds__(256) combine(const Views job) {
  Index rest = Index(blockIdx.x) * 256 + threadIdx.x, to = 0, from = 0;
  if (rest >= job.count) return;
  UNROLL for (int a = VIEW_AXES - 1; a >= 0; --a) {
    if (job.shape[a] == 1) continue;
    to += rest % job.shape[a] * job.to.strides[a], from += rest % job.shape[a] * job.from.strides[a];
    rest /= job.shape[a];
  }
  double value = job.from.size ? job.factor * job.from.get(from) : job.constant;
  if (job.adds) value += job.to.get(to);
  if (job.to.size == 4) *reinterpret_cast<float*>(job.to.start + to) = float(value);
  else *reinterpret_cast<double*>(job.to.start + to) = value;
}

}  // namespace gputv
