// All that deblurring does around cuFFT. gputv/_backends/fourier.py is the specification, and
// gputv/_backends/cuda/fourier.py mirrors the arguments.
#include "lines.cuh"

namespace gputv {

PIXEL Index thread_index() { return Index(blockIdx.x) * LINE_THREADS + threadIdx.x; }

// Stacks of volumes. Each of `to` gets the corner that it shares with `from`, and zeros elsewhere.
template <class T>
struct Corner {
  const T* from;
  T* to;
  Index from_shape[3], to_shape[3], count;
  T factor;
};

template <class T>
__global__ void __launch_bounds__(LINE_THREADS) copy_corner(const Corner<T> job) {
  if (thread_index() >= job.count) return;
  Index rest = thread_index(), source = 0, stride = 1;
  bool inside = true;
  UNROLL for (int a = 2; a >= 0; --a) {
    const Index at = rest % job.to_shape[a];
    inside = inside && at < job.from_shape[a];
    source += at * stride, stride *= job.from_shape[a], rest /= job.to_shape[a];
  }
  job.to[thread_index()] = inside ? job.factor * job.from[source + rest * stride] : 0;
}

template <class T>
struct Filter {
  Complex<T>* spectrum;
  const Complex<T>* transfer;
  Index size, count;  // of one spectrum, and of all
  int adjoint;
};

template <class T>
__global__ void __launch_bounds__(LINE_THREADS) filter(const Filter<T> job) {
  if (const Index i = thread_index(); i < job.count) {
    const Complex<T> transfer = job.transfer[i % job.size];
    job.spectrum[i] = job.spectrum[i] * (job.adjoint ? transfer.conjugate() : transfer);
  }
}

template <class T>
struct Symbols {
  const Complex<T>* transfer;
  T *rest, *inverse;
  Complex<T>* gain;
  Index count;
};

template <class T>
__global__ void __launch_bounds__(LINE_THREADS) invert(const Symbols<T> job) {
  if (const Index i = thread_index(); i < job.count) {
    const Complex<T> transfer = job.transfer[i];
    const T inverse = job.inverse[i] = 1 / ((transfer * transfer.conjugate()).re + job.rest[i]);
    job.gain[i] = transfer * inverse, job.rest[i] *= inverse;
  }
}

// The target is read from `before`, and goes to `after`. With `out`, the equation is then settled.
template <class T>
struct Equation {
  const Complex<T>*gain, *before;
  const T *leak, *inverse;
  Complex<T>*residual, *after, *out;
  Index size, count;
  T kept, added;

  // `i` is a frequency, and `at` its place in the stack.
  PIXEL Complex<T> missed(Index i, Index at, Complex<T> target) const { return gain[i] * residual[at] - target * leak[i]; }

  PIXEL void finish(Index i, Index at, Complex<T> change) const {
    const Complex<T> target = before[at] + change;
    if (!out || out == after) after[at] = target;
    if (!out) return;
    out[at] = out[at] * kept + missed(i, at, target) * added;
    residual[at] = residual[at] * inverse[i] + gain[i].conjugate() * target;
  }
};

template <class T>
__global__ void __launch_bounds__(LINE_THREADS) settle(const Equation<T> equation) {
  if (const Index at = thread_index(); at < equation.count) equation.finish(at % equation.size, at, {});
}

template <class T>
struct Band {
  Equation<T> equation;
  Lines<T> lines;
  T* inverses;  // they are symmetric
  const Index* pairs;  // null unless the lines run along the last axis
  Index matrices;
  int start, width;  // half of its positions follow `start`, and the others end the axis
  T damping;

  PIXEL int position(int j) const { return j + (j < width / 2 ? start : lines.length - width); }
  PIXEL Index matrix(int line) const { return (lines.first() + line) % matrices; }

  // Along the last axis, half of a line is the conjugate of the opposite frequency's row.
  PIXEL Index frequency(int line, int k, bool opposite) const {
    return pairs ? pairs[2 * matrix(line) + opposite] * (lines.length / 2 + 1) + k : lines.element(matrix(line), k);
  }
};

// Each matrix is written from its line's kernel, and inverted where it lies by the sweep operator.
template <class T, int BYTES>
__global__ void __launch_bounds__(LINE_THREADS, 2) invert_band(const Band<T> band) {
  DYNAMIC_SHARED(char, memory, BYTES);
  const Lines<T>& lines = band.lines;
  const int n = lines.length, width = band.width, square = width * width, held = lines.held();
  Complex<T>* const data = reinterpret_cast<Complex<T>*>(memory);
  T *const columns = reinterpret_cast<T*>(data + held * n), *const matrices = band.inverses + lines.first() * square;
  lines.for_each([&](int line, int k) {
    const bool opposite = band.pairs && k > n / 2;
    data[line * n + k] = {band.equation.leak[band.frequency(line, opposite ? n - k : k, opposite)], 0};
  });
  lines.template transform<true>(data);
  for (int at = threadIdx.x; at < held * square; at += LINE_THREADS) {
    const int i = most(at % square / width, at % width), j = least(at % square / width, at % width);
    const auto lagged = [&](int other) {
      return data[at / square * n + lines.place((band.position(i) - band.position(other) + n) % n)];
    };
    matrices[at] = (lagged(j).re * (i == j ? band.damping : 1) - lagged(width - 1 - j).im) * (T(2) / n);
  }
  for (int k = 0; k < width; ++k) {
    __syncthreads();
    for (int at = threadIdx.x; at < held * width; at += LINE_THREADS)
      columns[at] = matrices[at / width * square + k * width + at % width];
    __syncthreads();
    for (int at = threadIdx.x; at < held * square; at += LINE_THREADS) {
      const T* const column = columns + at / square * width;
      const int i = at % square / width, j = at % width;
      const T own = i == k || j == k ? 0 : matrices[at];
      const T swept = own - (i == k ? -1 : column[i]) * (j == k ? -1 : column[j]) / column[k];
      matrices[at] = k + 1 < width ? swept : -swept;
    }
  }
}

template <class T, int BYTES>
__global__ void __launch_bounds__(LINE_THREADS, 2) fill_band(const Band<T> band) {
  DYNAMIC_SHARED(char, memory, BYTES);
  const Equation<T>& equation = band.equation;
  const Lines<T>& lines = band.lines;
  const int n = lines.length, half = n / 2 + 1, width = band.width, held = lines.held();
  Complex<T>*const data = reinterpret_cast<Complex<T>*>(memory), *const known = data + held * n;
  Complex<T>* const solved = known + held * width;
  const auto stacked = [&](int line) { return (lines.first() + line) / band.matrices * equation.size; };
  const auto place = [&](int j) { return lines.place(band.position(j)); };

  lines.for_each([&](int line, int k) {
    const bool opposite = band.pairs && k >= half;
    const Index i = band.frequency(line, opposite ? n - k : k, opposite), at = stacked(line) + i;
    const Complex<T> missed = equation.missed(i, at, equation.before[at]);
    data[line * n + k] = opposite ? missed.conjugate() : missed;
  });
  lines.template transform<true>(data);
  for (int i = threadIdx.x; i < held * width; i += LINE_THREADS) {
    const Complex<T>* const line = data + i / width * n;
    known[i] = line[place(i % width)] - line[place(width - 1 - i % width)].times_i();
  }
  __syncthreads();
  for (int i = threadIdx.x; i < held * width; i += LINE_THREADS) {
    const T* const column = band.inverses + band.matrix(i / width) * width * width + i % width;
    Complex<T> sum{};
    for (int j = 0; j < width; ++j) sum = sum + known[i - i % width + j] * column[j * width];
    solved[i] = sum * (T(1) / n);
  }
  lines.for_each([&](int line, int k) { data[line * n + k] = {}; });
  for (int i = threadIdx.x; i < held * width; i += LINE_THREADS) {
    const int j = i % width;
    data[i / width * n + place(j)] = solved[i] + solved[i - j + width - 1 - j].times_i();
  }
  __syncthreads();
  lines.template transform<false>(data);
  lines.for_each([&](int line, int k) {
    const auto finish = [&](Index i, Complex<T> change) { equation.finish(i, stacked(line) + i, change); };
    if (!band.pairs || k < half) finish(band.frequency(line, k, false), data[line * n + k]);
    if (band.pairs && (n - k) % n < half && band.frequency(line, 0, true) != band.frequency(line, 0, false))
      finish(band.frequency(line, (n - k) % n, true), data[line * n + k].conjugate());
  });
}

// The cosine transform along one axis, or its inverse, through an FFT of the same length (after Makhoul).
template <class T>
struct Cosine {
  Lines<T> lines;
  const T* from;
  T* to;
  const Complex<T>* phases;  // with the scaling
  int inverse;
};

template <class T, int BYTES>
__global__ void __launch_bounds__(LINE_THREADS, 2) cosine(const Cosine<T> job) {
  DYNAMIC_SHARED(char, memory, BYTES);
  Complex<T>* const data = reinterpret_cast<Complex<T>*>(memory);
  const Lines<T>& lines = job.lines;
  const int n = lines.length;
  const auto at = [&](int line, int k) { return lines.element(lines.first() + line, k); };
  const auto folded = [&](int line, int k) { return line * n + lines.place(k % 2 ? n - 1 - k / 2 : k / 2); };
  if (job.inverse) {
    lines.for_each([&](int line, int k) {
      data[line * n + k] = job.phases[k] * Complex<T>{job.from[at(line, k)], k ? -job.from[at(line, n - k)] : 0};
    });
    lines.template transform<true>(data);
    lines.for_each([&](int line, int k) { job.to[at(line, k)] = data[folded(line, k)].re; });
  } else {
    lines.for_each([&](int line, int k) { data[folded(line, k)] = {job.from[at(line, k)], 0}; });
    lines.template transform<false>(data);
    lines.for_each([&](int line, int k) { job.to[at(line, k)] = (job.phases[k] * data[line * n + k]).re; });
  }
}

}  // namespace gputv
