// Transforms and padding solves on one bundle of lines, which stays in cache from its load to its store.
// Compiled as rows.cpp is, and under the same rule: nothing from the standard library is instantiated.
#include "fft.h"
#include "shuffles.h"

namespace gputv::GPUTV_ISA {
namespace {

using Real = GPUTV_REAL;
using Vector = Pack<Real>::V;
using Value = Complex<Vector>;
constexpr int LANES = sizeof(Vector) / sizeof(Real);

PIXEL int lanes_left(Index total, Index done) { return int(total - done < LANES ? total - done : LANES); }

// A last, partial vector goes through a buffer, away from the paths that are inlined.
APART void copy_some(Real* to, const Real* from, int count) {
  for (int i = 0; i < count; ++i) to[i] = from[i];
}

PIXEL Vector load_reals(const Real* from, int count) {
  if (count == LANES) return *reinterpret_cast<const Pack<Real>::Unaligned*>(from);
  Real padded[LANES] = {};
  copy_some(padded, from, count);
  return *reinterpret_cast<const Pack<Real>::Unaligned*>(padded);
}

PIXEL void store_reals(Real* to, int count, Vector values) {
  Real padded[LANES];
  *reinterpret_cast<Pack<Real>::Unaligned*>(count == LANES ? to : padded) = values;
  if (count < LANES) copy_some(to, padded, count);
}

// `count` neighbouring values of a spectrum, one to a lane.
PIXEL Value load(const Real* spectrum, Index at, int count) {
  Value result;
  if (count == LANES) {
    Shuffles<Vector>::load_pairs(spectrum + 2 * at, result.re, result.im);
  } else {
    Real padded[2 * LANES] = {};
    copy_some(padded, spectrum + 2 * at, 2 * count);
    Shuffles<Vector>::load_pairs(padded, result.re, result.im);
  }
  return result;
}

PIXEL void store(Real* spectrum, Index at, int count, Value value) {
  Real padded[2 * LANES];
  Shuffles<Vector>::store_pairs(count == LANES ? spectrum + 2 * at : padded, value.re, value.im);
  if (count < LANES) copy_some(spectrum + 2 * at, padded, 2 * count);
}

// Calls visit(first, count) on runs of LANES. The whole runs get a constant count, and so their own code.
template <class Visit>
PIXEL void in_runs(Index begin, Index end, Visit visit) {
  for (; begin + LANES <= end; begin += LANES) visit(begin, LANES);
  if (begin < end) visit(begin, int(end - begin));
}

// Turns `length` values of each lane's row into vectors across the rows: use(position, vector).
// A row that is null is zero.
template <class Use>
PIXEL void gather(const Real* const* rows, Index length, Use use) {
  in_runs(0, length, [&](Index x, int count) INLINED {
    Vector block[LANES];
    UNROLL for (int l = 0; l < LANES; ++l) block[l] = rows[l] ? load_reals(rows[l] + x, count) : Vector{};
    Shuffles<Vector>::transpose(block);
    UNROLL for (int i = 0; i < LANES; ++i)
      if (i < count) use(x + i, block[i]);
  });
}

// The reverse. With `Add`, the values are added to those in the rows.
template <bool Add, class Get>
PIXEL void scatter(Real* const* rows, Index length, Get get) {
  in_runs(0, length, [&](Index x, int count) INLINED {
    Vector block[LANES];
    UNROLL for (int i = 0; i < LANES; ++i) block[i] = i < count ? get(x + i) : Vector{};
    Shuffles<Vector>::transpose(block);
    UNROLL for (int l = 0; l < LANES; ++l)
      if (rows[l]) store_reals(rows[l] + x, count, Add ? block[l] + load_reals(rows[l] + x, count) : block[l]);
  });
}

PIXEL Index opposite(Index k, Index size) { return k ? size - k : 0; }

// Two real rows share a lane, as its real and imaginary parts.
struct RowPairs {
  Real *field[2][LANES] = {}, *spectrum[2][LANES] = {};

  RowPairs(const RealRows<Real>& task, Index bundle) {
    for (Index i = 0, row = bundle * 2 * LANES; i < 2 * LANES && row < task.count; ++i, ++row) {
      const Index on_torus = row / task.field_height * task.torus_height + row % task.field_height;
      field[i / LANES][i % LANES] = task.field + row * task.width;
      spectrum[i / LANES][i % LANES] = task.spectrum + on_torus * 2 * (task.plan.size / 2 + 1);
    }
  }
};

void forward_rows(const RealRows<Real>& task, Index bundle, Real* scratch) {
  const RowPairs rows(task, bundle);
  const Index size = task.plan.size, half = size / 2 + 1;
  Value *line = reinterpret_cast<Value*>(scratch), *spectra[2] = {line + size, line + size + half};
  gather(rows.field[0], task.width, [&](Index x, Vector v) { line[x].re = v; });
  gather(rows.field[1], task.width, [&](Index x, Vector v) { line[x].im = v; });
  memset(static_cast<void*>(line + task.width), 0, (size - task.width) * sizeof(Value));
  transform(line, task.plan);
  for (Index k = 0; k < half; ++k) {
    const Value a = line[task.plan.place[k]], b = line[task.plan.place[opposite(k, size)]].conjugate();
    spectra[0][k] = (a + b) * (task.factor / 2), spectra[1][k] = (a - b).over_i() * (task.factor / 2);
  }
  for (int part = 0; part < 2; ++part)
    scatter<false>(rows.spectrum[part], 2 * half, [&](Index i) { return (&spectra[part]->re)[i]; });
}

void inverse_rows(const RealRows<Real>& task, Index bundle, Real* scratch) {
  const RowPairs rows(task, bundle);
  const Index size = task.plan.size, half = size / 2 + 1;
  Value *line = reinterpret_cast<Value*>(scratch), *spectra[2] = {line + size, line + size + half};
  for (int part = 0; part < 2; ++part) {
    gather(rows.spectrum[part], 2 * half, [&](Index i, Vector v) { (&spectra[part]->re)[i] = v; });
    // What rounding left here would cross into the other row.
    spectra[part][0].im = Vector{};
    if (size % 2 == 0) spectra[part][size / 2].im = Vector{};
  }
  for (Index k = 0; k < half; ++k) {
    const Value a = spectra[0][k], b = spectra[1][k].over_i();
    line[opposite(k, size)] = a + b;
    line[k] = (a - b).conjugate();
  }
  transform(line, task.plan);
  const int* place = task.plan.place;
  scatter<false>(rows.field[0], task.width, [&](Index x) { return line[place[x]].re * task.factor; });
  scatter<false>(rows.field[1], task.width, [&](Index x) { return line[place[x]].im * -task.factor; });
}

// Where a bundle of neighbouring lines starts, and how many it has.
struct Neighbours {
  Index line, at;
  int count;

  Neighbours(Index bundle, Index size, Index stride) {
    const Index across = (stride + LANES - 1) / LANES, slab = bundle / across, first = bundle % across * LANES;
    line = slab * stride + first, at = slab * size * stride + first, count = lanes_left(stride, first);
  }
};

// Lines stride further than the processor's own prefetching follows.
PIXEL void fetch([[maybe_unused]] const Real* address) {
#if defined(GPUTV_VECTORS)
  __builtin_prefetch(address + 2 * LANES - 1);
#endif
}
constexpr Index AHEAD = 12;

void lines(const Lines<Real>& task, Index bundle, Real* scratch) {
  const Index size = task.plan.size, stride = task.stride, given = task.inverse ? size : task.used;
  const Neighbours own(bundle, size, stride);
  const Real sign = task.inverse ? -1 : 1;
  Value* line = reinterpret_cast<Value*>(scratch);
  for (Index i = 0; i < given; ++i) {
    fetch(task.spectrum + 2 * (own.at + (i + AHEAD) * stride));
    const Value value = load(task.spectrum, own.at + i * stride, own.count);
    line[i] = {value.re, sign * value.im};
  }
  memset(static_cast<void*>(line + given), 0, (size - given) * sizeof(Value));
  transform(line, task.plan);
  for (Index k = 0; k < (task.inverse ? task.used : size); ++k) {
    const Value value = line[task.plan.place[k]];
    store(task.spectrum, own.at + k * stride, own.count, {value.re, sign * value.im});
  }
}

PIXEL Value frame_residual(const Equation<Real>& e, Index at, int count) {
  const Value gain = load(e.gain, at, count);
  return load(e.residual, at, count).times(gain.re, gain.im) - load(e.target, at, count) * load_reals(e.leak + at, count);
}

// From the conjugate of the residual's spectrum to the spectrum of the correction, in the transform's order.
void solve_band(const Band<Real>& task, Value* line, Index first, int count) {
  const Index size = task.plan.size, width = task.width, start = size - width;
  transform(line, task.plan);
  Value *known = line + size, *solved = known + width;
  for (Index j = 0; j < width; ++j) {
    const Value own = line[task.plan.place[start + j]], mirror = line[task.plan.place[size - 1 - j]];
    known[j] = (own.conjugate() + mirror.conjugate().over_i()) * (Real(1) / size);
  }
  memset(static_cast<void*>(solved), 0, width * sizeof(Value));
  // A lane's matrix is symmetric and contiguous, so here the vectors run along the band.
  for (int lane = 0; lane < count; ++lane) {
    const Real *matrix = task.inverses + (first + lane) * width * width, *x = reinterpret_cast<Real*>(known) + lane;
    Real* y = reinterpret_cast<Real*>(solved) + lane;
    for (Index j = 0; j < width; j += LANES) {
      // The last block overlaps the one before it, so that its loads are whole.
      const Index from = j + LANES > width && j ? width - LANES : j;
      const int taken = lanes_left(width, from);
      Value even{}, odd{};
      const auto term = [&](Index l) {
        const Vector column = load_reals(matrix + l * width + from, taken);
        return Value{column * x[2 * l * LANES], column * x[(2 * l + 1) * LANES]};
      };
      for (Index l = 0; l + 1 < width; l += 2) even = even + term(l), odd = odd + term(l + 1);
      const Value sum = width % 2 ? even + odd + term(width - 1) : even + odd;
      Real parts[2][LANES];
      memcpy(parts, &sum, sizeof sum);
      for (int i = 0; i < taken; ++i) y[2 * (from + i) * LANES] = parts[0][i], y[(2 * (from + i) + 1) * LANES] = parts[1][i];
    }
  }
  memset(static_cast<void*>(line), 0, start * sizeof(Value));
  for (Index j = 0; j < width; ++j) line[start + j] = solved[j] - solved[width - 1 - j].over_i();
  transform(line, task.plan);
}

void band(const Band<Real>& task, Index bundle, Real* scratch) {
  const Index size = task.plan.size, stride = task.stride;
  const Neighbours own(bundle, size, stride);
  const Equation<Real> e = task.equation;
  Value* line = reinterpret_cast<Value*>(scratch);
  for (Index k = 0, at = own.at; k < size; ++k, at += stride) {
    const Index later = at + AHEAD * stride;
    fetch(e.gain + 2 * later), fetch(e.residual + 2 * later), fetch(e.target + 2 * later), fetch(e.leak + later - LANES);
    line[k] = frame_residual(e, at, own.count).conjugate();
  }
  solve_band(task, line, own.line, own.count);
  for (Index k = 0, at = own.at; k < size; ++k, at += stride)
    store(e.target, at, own.count, load(e.target, at, own.count) + line[task.plan.place[k]]);
}

// A row holds half of its line. The other half is the conjugate of the opposite frequency's row.
void last_band(const Band<Real>& task, Index bundle, Real* scratch) {
  const Index size = task.plan.size, half = size / 2 + 1, first = bundle * LANES;
  const int count = lanes_left(task.count, first);
  const Equation<Real> e = task.equation;
  const long long* pairs = task.pairs + 2 * first;
  Value *line = reinterpret_cast<Value*>(scratch), *halves = line + size;
  for (int side = 1; side >= 0; --side)
    in_runs(0, half, [&](Index k, int taken) INLINED {
      Vector re[LANES], im[LANES];
      UNROLL for (int l = 0; l < LANES; ++l) {
        const Value value = l < count ? frame_residual(e, pairs[2 * l + side] * half + k, taken) : Value{};
        re[l] = value.re, im[l] = value.im;
      }
      Shuffles<Vector>::transpose(re), Shuffles<Vector>::transpose(im);
      for (int i = 0; i < taken; ++i) line[side ? opposite(k + i, size) : k + i] = {re[i], side ? im[i] : -im[i]};
    });
  solve_band(task, line, first, count);
  for (int side = 0; side < 2; ++side) {
    Real* rows[LANES] = {};
    for (int l = 0; l < count; ++l)
      if (!side || pairs[2 * l] != pairs[2 * l + 1]) rows[l] = task.equation.target + 2 * pairs[2 * l + side] * half;
    for (Index k = 0; k < half; ++k)
      halves[k] = side ? line[task.plan.place[opposite(k, size)]].conjugate() : line[task.plan.place[k]];
    scatter<true>(rows, 2 * half, [&](Index i) { return (&halves->re)[i]; });
  }
}

void settle(const Settling<Real>& given, Index begin, Index end) {
  const Settling<Real> task = given;  // a copy, which no store can alias
  const Equation<Real> e = task.equation;
  in_runs(begin, end, [&](Index at, int count) INLINED {
    const Value gain = load(e.gain, at, count), left = frame_residual(e, at, count);
    const Value own = load(e.residual, at, count) * load_reals(task.inverse + at, count);
    store(e.residual, at, count, own + load(e.target, at, count).times(gain.re, -gain.im));
    store(task.out, at, count, load(task.out, at, count) * task.kept + left * task.added);
  });
}

}  // namespace

template <>
SpectrumKernels<Real> spectrum_kernels<Real>() {
  return {LANES, forward_rows, inverse_rows, lines, band, last_band, settle};
}

}  // namespace gputv::GPUTV_ISA
