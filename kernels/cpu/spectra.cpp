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
  Index at;
  int count;

  Neighbours(Index bundle, Index size, Index stride) {
    const Index across = (stride + LANES - 1) / LANES, slab = bundle / across, first = bundle % across * LANES;
    at = slab * size * stride + first, count = lanes_left(stride, first);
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

PIXEL Value missed(const Equation<Real>& e, Index at, int count) {
  const Value gain = load(e.gain, at, count);
  return load(e.residual, at, count).times(gain.re, gain.im) - load(e.target, at, count) * load_reals(e.leak + at, count);
}

PIXEL Index position(const Band<Real>& task, Index j) {
  return j + (j < task.width / 2 ? task.start : task.plan.size - task.width);
}

// A symmetric matrix in each lane, of which the lower triangle counts.
struct Matrices {
  Real* values;
  Index width;

  PIXEL Vector get(Index i, Index j) const { return load_reals(values + (most(i, j) * width + least(i, j)) * LANES, LANES); }
  PIXEL void put(Index i, Index j, Vector v) const { store_reals(values + (most(i, j) * width + least(i, j)) * LANES, LANES, v); }

  // By the sweep operator, for positive definite ones. It fills both triangles.
  void invert(Vector* column) const {
    for (Index k = 0; k < width; ++k) {
      for (Index i = 0; i < width; ++i) column[i] = get(i, k);
      const Vector pivot = 1 / column[k];
      for (Index i = 0; i < width; ++i) {
        const Vector share = column[i] * pivot;
        Real* at = values + i * width * LANES;
        for (Index j = 0; j <= i; ++j, at += LANES) store_reals(at, LANES, load_reals(at, LANES) - share * column[j]);
      }
      for (Index i = 0; i < width; ++i) put(i, k, column[i] * pivot);
      put(k, k, -pivot);
    }
    for (Index i = 0; i < width; ++i)
      for (Index j = 0; j <= i; ++j) put(i, j, -get(i, j)), store_reals(values + (j * width + i) * LANES, LANES, get(i, j));
  }
};

void invert_band(const Band<Real>& task, Index bundle, Real* scratch) {
  const Index size = task.plan.size, half = size / 2 + 1, width = task.width;
  const Real* leak = task.settling.equation.leak;
  Value* line = reinterpret_cast<Value*>(scratch);
  for (int side = 1; task.pairs && side >= 0; --side) {
    const Real* rows[LANES] = {};
    for (int l = 0; l < lanes_left(task.count, bundle * LANES); ++l)
      rows[l] = leak + task.pairs[2 * (bundle * LANES + l) + side] * half;
    gather(rows, half, [&](Index k, Vector v) { line[side ? opposite(k, size) : k] = {v, Vector{}}; });
  }
  const Neighbours own(bundle, size, task.stride);
  for (Index k = 0; !task.pairs && k < size; ++k) line[k] = {load_reals(leak + own.at + k * task.stride, own.count), Vector{}};
  transform(line, task.plan);
  line[0].re *= task.damping;
  // The transform has the conjugate of the kernel at each lag.
  const auto lagged = [&](Index i, Index j) {
    const Index lag = position(task, i) - position(task, j);
    return line[task.plan.place[lag < 0 ? lag + size : lag]];
  };
  const Matrices matrices{task.inverses + bundle * width * width * LANES, width};
  for (Index i = 0; i < width; ++i)
    for (Index j = 0; j <= i; ++j) matrices.put(i, j, (lagged(i, j).re + lagged(i, width - 1 - j).im) * (Real(2) / size));
  matrices.invert(reinterpret_cast<Vector*>(line));
}

// From the conjugate of the residual's spectrum to the spectrum of the correction, in the transform's order.
void solve_band(const Band<Real>& task, Value* line, Index bundle) {
  const Index size = task.plan.size, width = task.width;
  transform(line, task.plan);
  Value *known = line + size, *solved = known + width;
  const auto value = [&](Index j) { return line[task.plan.place[position(task, j)]].conjugate(); };
  for (Index j = 0; j < width; ++j) known[j] = (value(j) + value(width - 1 - j).over_i()) * (Real(1) / size);
  const Real* row = task.inverses + bundle * width * width * LANES;
  for (Index i = 0; i < width; ++i, row += width * LANES) {
    const auto term = [&](Index j) { return known[j] * load_reals(row + j * LANES, LANES); };
    Value even{}, odd{};
    for (Index j = 0; j + 1 < width; j += 2) even = even + term(j), odd = odd + term(j + 1);
    solved[i] = width % 2 ? even + odd + term(width - 1) : even + odd;
  }
  memset(static_cast<void*>(line), 0, size * sizeof(Value));
  for (Index j = 0; j < width; ++j) line[position(task, j)] = solved[j] - solved[width - 1 - j].over_i();
  transform(line, task.plan);
}

PIXEL void settle_at(const Settling<Real>& task, Index at, int count, Value target, Value kept) {
  const Equation<Real>& e = task.equation;
  const Value gain = load(e.gain, at, count), residual = load(e.residual, at, count);
  const Value left = residual.times(gain.re, gain.im) - target * load_reals(e.leak + at, count);
  store(e.residual, at, count, residual * load_reals(task.inverse + at, count) + target.times(gain.re, -gain.im));
  store(task.out, at, count, kept * task.kept + left * task.added);
}

void band(const Band<Real>& task, Index bundle, Real* scratch) {
  const Index size = task.plan.size, stride = task.stride;
  const Neighbours own(bundle, size, stride);
  const Settling<Real> settling = task.settling;  // a copy, which no store can alias
  const Equation<Real> e = settling.equation;
  Value* line = reinterpret_cast<Value*>(scratch);
  for (Index k = 0, at = own.at; k < size; ++k, at += stride) {
    const Index later = at + AHEAD * stride;
    fetch(e.gain + 2 * later), fetch(e.residual + 2 * later), fetch(e.target + 2 * later), fetch(e.leak + later - LANES);
    line[k] = missed(e, at, own.count).conjugate();
  }
  solve_band(task, line, bundle);
  for (Index k = 0, at = own.at; k < size; ++k, at += stride) {
    const Index later = at + AHEAD * stride;
    const Value target = load(e.target, at, own.count) + line[task.plan.place[k]];
    if (!settling.out) {
      fetch(task.changed + 2 * later), store(task.changed, at, own.count, target);
      continue;
    }
    fetch(settling.out + 2 * later), fetch(settling.inverse + later - LANES);
    settle_at(settling, at, own.count, target, settling.out == task.changed ? target : load(settling.out, at, own.count));
  }
}

// A row holds half of its line. The other half is the conjugate of the opposite frequency's row.
void last_band(const Band<Real>& task, Index bundle, Real* scratch) {
  const Index size = task.plan.size, half = size / 2 + 1;
  const int count = lanes_left(task.count, bundle * LANES);
  const Equation<Real> e = task.settling.equation;
  const long long* pairs = task.pairs + 2 * bundle * LANES;
  Value *line = reinterpret_cast<Value*>(scratch), *halves = line + size;
  for (int side = 1; side >= 0; --side)
    in_runs(0, half, [&](Index k, int taken) INLINED {
      Vector re[LANES], im[LANES];
      UNROLL for (int l = 0; l < LANES; ++l) {
        const Value value = l < count ? missed(e, pairs[2 * l + side] * half + k, taken) : Value{};
        re[l] = value.re, im[l] = value.im;
      }
      Shuffles<Vector>::transpose(re), Shuffles<Vector>::transpose(im);
      for (int i = 0; i < taken; ++i) line[side ? opposite(k + i, size) : k + i] = {re[i], side ? im[i] : -im[i]};
    });
  solve_band(task, line, bundle);
  for (int side = 0; side < 2; ++side) {
    Real* rows[LANES] = {};
    for (int l = 0; l < count; ++l)
      if (!side || pairs[2 * l] != pairs[2 * l + 1]) rows[l] = task.changed + 2 * pairs[2 * l + side] * half;
    for (int l = 0; task.changed != e.target && l < count; ++l)
      if (rows[l]) memcpy(rows[l], e.target + (rows[l] - task.changed), 2 * half * sizeof(Real));
    for (Index k = 0; k < half; ++k)
      halves[k] = side ? line[task.plan.place[opposite(k, size)]].conjugate() : line[task.plan.place[k]];
    scatter<true>(rows, 2 * half, [&](Index i) { return (&halves->re)[i]; });
  }
}

void settle(const Settling<Real>& given, Index begin, Index end) {
  const Settling<Real> task = given;
  in_runs(begin, end, [&](Index at, int count) INLINED {
    settle_at(task, at, count, load(task.equation.target, at, count), load(task.out, at, count));
  });
}

}  // namespace

template <>
SpectrumKernels<Real> spectrum_kernels<Real>() {
  return {LANES, forward_rows, inverse_rows, lines, invert_band, band, last_band, settle};
}

}  // namespace gputv::GPUTV_ISA
