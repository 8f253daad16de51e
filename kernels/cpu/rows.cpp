// Runs each stage along one ring row. Compiled once per instruction set and precision, as
// GPUTV_ISA and GPUTV_REAL. It instantiates nothing from the standard library, so that the linker
// cannot hand AVX2 code to a baseline caller.
#include "rows.h"

#include "../pixel/stages.h"
#include "pack.h"

namespace gputv::GPUTV_ISA {
namespace {

using Real = GPUTV_REAL;
using Vector = Pack<Real>::V;
constexpr int LANES = sizeof(Vector) / sizeof(Real);

PIXEL Vector load(const Real* from) { return *reinterpret_cast<const Pack<Real>::Unaligned*>(from); }

// Inner sites have every neighbour, and unit spacing along the last two axes, so their coefficients vanish.
// Single sites see one channel, so their loops over channels vanish.
template <class Stage, bool Inner, bool Single>
struct Site {
  using T = Real;
  using V = Vector;
  static constexpr int D = Stage::AXES, HALF = half_pitch<T>(D);

  const Row<T> row;
  const Columns<T> columns;
  const Binding<T> binding;
  const Channels<T> planes;
  V* totals;
  std::ptrdiff_t own, left;  // this vector's index, and that of the columns on its left
  std::ptrdiff_t channel;    // the offset of channel 0

  PIXEL T* address(int slot, int part, int c, Offset by) const {
    const int across = by.along[D - 1];
    return row.around[1 + by.along[0]][1 + (D == 3 ? by.along[1] : 0)] + binding.slot[slot] +
           channel + c * planes.pitch + part * 2 * HALF + (across ? left + (across > 0) : own);
  }
  PIXEL V get(int slot, int part, int c, Offset by = here()) const {
    return load(address(slot, part, c, by));
  }
  PIXEL void put(int slot, int part, int c, V value) {
    *reinterpret_cast<Pack<Real>::Unaligned*>(address(slot, part, c, here())) = value;
  }
  PIXEL bool has(int slot) const { return binding.bound[slot]; }
  PIXEL T value(int index) const { return binding.values[index]; }
  PIXEL int channels() const { return Single ? 1 : planes.count; }

  PIXEL V reach(int axis, const bool* exists, const T* table) const {
    if (!Inner && axis == D - 1) return load(table + own);
    if (Inner && axis >= D - 2) return spread<V>(T(1));
    return spread<V>(Inner || exists[axis] ? columns.inverse_spacing[axis] : T(0));
  }
  PIXEL V ahead(int axis) const { return reach(axis, row.ahead, columns.ahead); }
  PIXEL V behind(int axis) const { return reach(axis, row.behind, columns.behind); }

  PIXEL void report(int index, V amount) {
    amount = load(columns.counted + own) != 0 ? amount : V{};
    totals[index] = Stage::REPORTS == Totals::sums ? totals[index] + amount : most(totals[index], amount);
  }
};

template <class Stage>
PIXEL void fold(const Vector* partial, double* totals) {
  for (int i = 0; i < TOTALS; ++i) {
    Real lanes[LANES];
    memcpy(lanes, partial + i, sizeof lanes);
    double total = 0;
    for (Real lane : lanes) total = Stage::REPORTS == Totals::sums ? total + lane : most(total, double(lane));
    totals[i] = Stage::REPORTS == Totals::sums ? totals[i] + total : most(totals[i], total);
  }
}

// Visits the pairs [begin, end), less those in [skip, resume).
template <class Stage, bool Inner, bool Single>
PIXEL void visit(const Row<Real>& row, const Columns<Real>& columns, const Binding<Real>& binding,
                 Channels<Real> planes, double* totals, int begin, int end, int skip, int resume) {
  constexpr int HALF = half_pitch<Real>(Stage::AXES);
  Vector partial[TOTALS] = {};
  Site<Stage, Inner, Single> site{row, columns, binding, planes, partial, 0, 0, 0};
  const int first = Stage::ONE_COLOUR ? (int(binding.values[0]) ^ row.colour) & 1 : 0;
  const int last = Stage::ONE_COLOUR ? first : 1;
  for (int c = 0; c < (Single ? planes.count : 1); ++c, site.channel += planes.pitch) {
    for (int odd = first; odd <= last; ++odd) {
      const auto at = [&](std::ptrdiff_t i) -> auto& {
        site.own = i + odd * HALF;
        site.left = i + (1 - odd) * (HALF - 1);
        return site;
      };
      if constexpr (Inner && Stage::STAGGERED) {
        auto pending = Stage::begin(at(begin));
        for (std::ptrdiff_t i = begin; i + LANES < end; i += LANES) {
          const auto following = Stage::begin(at(i + LANES));
          Stage::finish(at(i), pending);
          pending = following;
        }
        Stage::finish(at(end - LANES), pending);
      } else {
        for (std::ptrdiff_t i = begin; i < end; i += LANES) {
          if (!Inner && i == skip && (i = resume) >= end) break;
          run_stage<Stage>(at(i));
        }
      }
    }
  }
  if constexpr (Stage::REPORTS != Totals::none) fold<Stage>(partial, totals);
}

template <class Stage>
void run_row(const Row<Real>& row, const Columns<Real>& columns, const Binding<Real>& binding,
             Channels<Real> planes, double* totals) {
  const int begin = row.inner ? columns.inner_begin : 0, end = row.inner ? columns.inner_end : 0;
  if (end - begin < columns.pairs)
    visit<Stage, false, !Stage::COUPLED>(row, columns, binding, planes, totals, 0, columns.pairs, begin, end);
  if (begin == end) return;
  if constexpr (Stage::COUPLED) {
    if (planes.count > 1)
      return visit<Stage, true, false>(row, columns, binding, planes, totals, begin, end, 0, 0);
  }
  visit<Stage, true, true>(row, columns, binding, planes, totals, begin, end, 0, 0);
}

template <class Stage>
CompiledStage<Real> described() {
  return {run_row<Stage>, Stage::PARTS, Stage::REPORTS, Stage::FIELD_NAMES, Stage::VALUE_NAMES};
}

template <template <int, int> class Stage, int Order>
CompiledStage<Real> compiled(int axes) {
  return axes == 2 ? described<Stage<2, Order>>() : described<Stage<3, Order>>();
}

CompiledStage<Real> find(const char* name, int axes, int order) {
#define EACH_ORDER(Stage) \
  if (!strcmp(name, #Stage)) return order == 1 ? compiled<Stage, 1>(axes) : compiled<Stage, 2>(axes);
#define ANY_ORDER(Stage) \
  if (!strcmp(name, #Stage)) return compiled<Stage, 1>(axes);
  GPUTV_STAGES(EACH_ORDER, ANY_ORDER)
  return {};
}

void split(const Real* __restrict columns, int count, Real* __restrict even, Real* __restrict odd) {
  std::ptrdiff_t i = 0;
#if defined(__AVX2__)
  // Compilers choose full permutations here, which some processors run at half the speed.
  for (; sizeof(Real) == 4 && i + 8 <= count / 2; i += 8) {
    const float* from = reinterpret_cast<const float*>(columns + 2 * i);
    const __m256 a = _mm256_loadu2_m128(from + 8, from), b = _mm256_loadu2_m128(from + 12, from + 4);
    _mm256_storeu_ps(reinterpret_cast<float*>(even + i), _mm256_shuffle_ps(a, b, 0x88));
    _mm256_storeu_ps(reinterpret_cast<float*>(odd + i), _mm256_shuffle_ps(a, b, 0xDD));
  }
#endif
  for (; i < count / 2; ++i) {
    even[i] = columns[2 * i];
    odd[i] = columns[2 * i + 1];
  }
  if (count % 2) even[count / 2] = columns[count - 1];
}

void merge(const Real* __restrict even, const Real* __restrict odd, int count, Real* __restrict columns) {
  for (std::ptrdiff_t i = 0; i < count / 2; ++i) {
    columns[2 * i] = even[i];
    columns[2 * i + 1] = odd[i];
  }
  if (count % 2) columns[count - 1] = even[count / 2];
}

}  // namespace

template <>
RowKernels<Real> kernels<Real>() { return {find, split, merge}; }

}  // namespace gputv::GPUTV_ISA
