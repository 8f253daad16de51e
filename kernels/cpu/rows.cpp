// Runs each stage along some rows of a ring. Compiled once per instruction set and precision, as
// GPUTV_ISA and GPUTV_REAL. It instantiates nothing from the standard library, so that the linker
// cannot hand AVX code to a baseline caller.
#include "rows.h"

#include "../pixel/stages.h"
#include "shuffles.h"

namespace gputv::GPUTV_ISA {
namespace {

using Real = GPUTV_REAL;
using Vector = Pack<Real>::V;
constexpr int LANES = sizeof(Vector) / sizeof(Real);
constexpr int GRAIN = grain_of(LANES);
constexpr Index ODD = HALF<Real>;

PIXEL Vector load(const Real* from) { return *reinterpret_cast<const Pack<Real>::Unaligned*>(from); }
PIXEL void store(Real* to, Vector value) { *reinterpret_cast<Pack<Real>::Unaligned*>(to) = value; }

// Keeps the compiler from giving each of many components a pointer of its own, for lack of registers.
template <class Stage>
PIXEL Real* settled(Real* address) {
#if defined(GPUTV_VECTORS)
  if constexpr (Stage::WIDE) asm("" : "+r"(address));
#endif
  return address;
}

// What a loop is compiled to assume, as a set of these.
using Kind = unsigned;
enum : Kind {
  GENERAL = 0,
  UNIT = 1,      // every neighbour in the frame exists, and the last two axes have steps of 1
  SINGLE = 2,    // one channel at a time
  PLAIN = 4,     // the stage's rare fields are empty, and its rare values zero
  UNMAPPED = 8,  // it has none of its maps
  MAPPED = 16,   // or all
  WHOLE = 32,    // the rows are all those of a small image, and a strip is one vector wide
};

template <class Stage, Kind KIND>
struct Site {
  using T = Real;
  using V = Vector;
  static constexpr int D = Stage::AXES, FRAMED = D == 4;
  static constexpr bool ALONE = KIND & SINGLE || !Stage::COUPLED;
  static constexpr unsigned PRESENT = KIND & MAPPED ? Stage::MAPS : 0;
  static constexpr unsigned ABSENT = (KIND & UNMAPPED ? Stage::MAPS : 0) | (KIND & PLAIN ? Stage::RARE_FIELDS : 0);

  // Copies, which no store can alias.
  const Rows<T> rows;
  const Binding binding;
  const Index pitch;
  T values[VALUES];
  V forth[D], back[D], totals[TOTALS];
  T* own;
  const T* counted;
  Index left;  // from `own` to the columns on its left
  Index earlier, later;  // and to the frames beside it

  PIXEL T* address(int slot, int part, int c, Offset by) const {
    const int frame = FRAMED ? by.along[0] : 0, along = by.along[FRAMED], across = by.along[D - 1];
    T* const field = settled<Stage>(own + binding.slot[slot] + c * rows.channel_pitch);
    const Index away = (along > 0 ? rows.after : along < 0 ? rows.before : 0) + (D > 2 ? by.along[D - 2] * pitch : 0) +
                       (across ? left : 0) + (frame > 0 ? later : frame < 0 ? earlier : 0);
    return settled<Stage>(field + away) + part * 2 * ODD + (across > 0);
  }
  PIXEL V get(int slot, int part, int c, Offset by = here()) const { return load(address(slot, part, c, by)); }
  PIXEL void put(int slot, int part, int c, V value) { store(address(slot, part, c, here()), value); }
  PIXEL bool has(int slot) const { return PRESENT >> slot & 1 || (!(ABSENT >> slot & 1) && binding.bound[slot]); }
  PIXEL T value(int index) const { return KIND & PLAIN && Stage::RARE_VALUES >> index & 1 ? 0 : values[index]; }
  PIXEL int channels() const { return ALONE ? 1 : rows.channels; }
  PIXEL V ahead(int axis) const { return KIND & UNIT && axis >= D - 2 ? spread<V>(T(1)) : forth[axis]; }
  PIXEL V behind(int axis) const { return KIND & UNIT && axis >= FRAMED ? ahead(axis) : back[axis]; }

  PIXEL void report(int index, V amount) {
    amount = load(counted) != 0 ? amount : V{};
    totals[index] = Stage::REPORTS == Totals::sums ? totals[index] + amount : most(totals[index], amount);
  }
};

template <class Stage>
PIXEL void fold(Vector* partial, double* totals) {
  for (int i = 0; i < TOTALS; ++i) {
    Real lanes[LANES];
    store(lanes, partial[i]);
    double total = 0;
    for (Real lane : lanes) total = Stage::REPORTS == Totals::sums ? total + lane : most(total, double(lane));
    totals[i] = Stage::REPORTS == Totals::sums ? totals[i] + total : most(totals[i], total);
    partial[i] = Vector{};
  }
}

// Visits `length` pairs of `count` rows, which are `step` apart.
template <class Stage, Kind KIND>
PIXEL void sweep(Site<Stage, KIND>& site, Real* first, const Real* counted, Index length, int count, Index step) {
  if constexpr (Stage::STAGGERED) {
    Real* waiting = site.own = first;
    auto pending = Stage::begin(site);
    for (Real* at = first + LANES; count--; at = first += step)
      for (; at < first + length; waiting = at, at += LANES) {
        site.own = at;
        const auto following = Stage::begin(site);
        site.own = waiting;
        Stage::finish(site, pending);
        pending = following;
      }
    site.own = waiting;
    Stage::finish(site, pending);
  } else {
    for (; count--; first += step)
      for (Index i = 0; i < length; i += LANES) {
        site.own = first + i, site.counted = counted + i;
        Stage::run(site);
      }
  }
}

// Every so many rows of one vector's width. Between the first and the last, the coefficients are constant.
template <class Stage, Kind KIND>
PIXEL void down_column(Site<Stage, KIND>& site, Real* first, const Columns<Real>& columns, int row, int every) {
  const Vector down = spread<Vector>(columns.inverse_spacing[0]);
  for (const int last = site.rows.count - 1; row <= last;) {
    const int count = (row == 0 && Stage::LOOKS_BEHIND) || row == last ? 1 : (last - row + every - 1) / every;
    site.back[0] = row ? down : Vector{}, site.forth[0] = row < last ? down : Vector{};
    sweep(site, first, columns.counted, LANES, count, every * site.pitch);
    row += count * every, first += count * every * site.pitch;
  }
}

// Pairs of one parity that have the same coefficients.
struct Strip {
  int odd, begin, end;
};

template <class Stage, Kind KIND>
APART void visit(const Rows<Real>& rows, const Columns<Real>& columns, const Binding& binding, const Real* values,
                 double* totals, const Strip* strips, const Strip* last) {
  constexpr int D = Stage::AXES, FRAMED = D == 4, EVERY = Stage::ONE_COLOUR ? 2 : 1;
  Site<Stage, KIND> site{rows, binding, columns.pairs, {}, {}, {}, {}, nullptr, nullptr, 0, 0, 0};
  memcpy(site.values, values, sizeof site.values);
  UNROLL for (int a = FRAMED; a < D - 1; ++a) {
    site.forth[a] = spread<Vector>(rows.ahead[a - FRAMED] ? columns.inverse_spacing[a] : 0);
    site.back[a] = spread<Vector>(rows.behind[a - FRAMED] ? columns.inverse_spacing[a] : 0);
  }
  const int frames = FRAMED ? rows.frames.count : 1;
  for (int layer = 0; layer < (site.ALONE ? rows.channels : 1) * frames; ++layer) {
    const int frame = layer % frames;
    if constexpr (FRAMED) {
      if (Stage::REPORTS != Totals::none && (frame < rows.frames.counted_begin || frame >= rows.frames.counted_end)) continue;
      site.earlier = frame > 0 ? -rows.frame_pitch : 0, site.later = frame + 1 < frames ? rows.frame_pitch : 0;
      site.back[0] = spread<Vector>(site.earlier ? columns.inverse_spacing[0] : 0);
      site.forth[0] = spread<Vector>(site.later ? columns.inverse_spacing[0] : 0);
    }
    for (const Strip* strip = strips; strip < last; ++strip) {
      const int skipped = Stage::ONE_COLOUR ? (int(values[0]) ^ rows.colour ^ strip->odd ^ frame) & 1 : 0;
      if (skipped == rows.count) continue;
      const Index column = strip->odd * site.pitch + strip->begin;
      site.forth[D - 1] = load(columns.ahead + column), site.back[D - 1] = load(columns.behind + column);
      site.left = strip->odd ? -ODD : ODD - 1;
      Real* first = rows.first + layer * rows.frame_pitch + skipped * site.pitch + strip->odd * ODD + strip->begin;
      const int count = (rows.count - skipped + EVERY - 1) / EVERY;
      if constexpr (KIND & WHOLE) down_column(site, first, columns, skipped, EVERY);
      else sweep(site, first, columns.counted + column, strip->end - strip->begin, count, EVERY * site.pitch);
    }
    if constexpr (Stage::REPORTS != Totals::none) fold<Stage>(site.totals, totals);
  }
}

PIXEL bool binds_any(const Binding& binding, unsigned slots) {
  bool found = false;
  UNROLL for (int i = 0; i < SLOTS; ++i) found |= slots >> i & 1 && binding.bound[i];
  return found;
}

template <class Stage>
PIXEL bool is_plain(const Binding& binding, const Real* values) {
  bool plain = !binds_any(binding, Stage::RARE_FIELDS);
  for (int i = 0; Stage::RARE_VALUES >> i; ++i) plain &= !(Stage::RARE_VALUES >> i & 1 && values[i] != 0);
  return plain;
}

using Loop = void (*)(const Rows<Real>&, const Columns<Real>&, const Binding&, const Real*, double*, const Strip*,
                      const Strip*);

// The fastest for pixels with all their neighbours at steps of 1, or null if only the general one serves.
template <class Stage>
PIXEL Loop inner_loop(bool mapped, bool single, bool plain) {
  if constexpr (Stage::HOT && Stage::MAPS) {
    if (mapped && single && plain) return visit<Stage, UNIT | SINGLE | PLAIN | MAPPED>;
  }
  if (mapped) return nullptr;
  if constexpr (Stage::COUPLED) {
    if (!single) return visit<Stage, UNIT | UNMAPPED>;
  }
  if constexpr (Stage::RARE_FIELDS || Stage::RARE_VALUES) {
    if (plain) return visit<Stage, UNIT | UNMAPPED | SINGLE | PLAIN>;
  }
  return visit<Stage, UNIT | UNMAPPED | SINGLE>;
}

// For the rest, which in a small image or with unequal steps is most of it.
template <class Stage>
PIXEL Loop outer_loop(bool mapped, bool single, bool plain) {
  if constexpr (Stage::HOT && Stage::MAPS) {
    if (!mapped && single && plain) return visit<Stage, UNMAPPED | SINGLE | PLAIN>;
  }
  return visit<Stage, GENERAL>;
}

template <class Stage>
void run_rows(const Rows<Real>& rows, const Columns<Real>& columns, const Binding& binding, const Real* values,
              double* totals) {
  const bool mapped = binds_any(binding, Stage::MAPS), single = rows.channels == 1;
  const bool plain = is_plain<Stage>(binding, values);
  const Loop fastest = rows.unit ? inner_loop<Stage>(mapped, single, plain) : nullptr;
  Strip inner[2], others[6], *inner_end = inner, *others_end = others;
  for (int odd = 0; odd < 2; ++odd) {
    const Parity parity = columns.parity[odd];
    const auto add = [&](Strip*& list, int begin, int end) {
      *list = {odd, most(begin, rows.begin), least(end, rows.end)};
      list += list->begin < list->end;
    };
    add(others_end, 0, parity.inner_begin);
    add(fastest ? inner_end : others_end, parity.inner_begin, parity.inner_end);
    add(others_end, parity.inner_end, parity.end);
  }
  if (inner_end > inner) fastest(rows, columns, binding, values, totals, inner, inner_end);
  if (others_end > others)
    outer_loop<Stage>(mapped, single, plain)(rows, columns, binding, values, totals, others, others_end);
}

// All the rows of a small image in one loop. Taken by their kinds, most of its time would go between loops.
template <class Stage>
void run_small(const Rows<Real>& rows, const Columns<Real>& columns, const Binding& binding, const Real* values,
               double* totals) {
  Strip strips[2 * NARROW], *end = strips;
  for (int odd = 0; odd < 2; ++odd)
    for (int begin = 0; begin < columns.parity[odd].end; begin += LANES) *end++ = {odd, begin, begin + LANES};
  Loop loop = visit<Stage, WHOLE>;
  if constexpr (Stage::COUPLED) {
    if (!binds_any(binding, Stage::MAPS) && rows.channels == 1 && is_plain<Stage>(binding, values))
      loop = visit<Stage, WHOLE | UNMAPPED | SINGLE | PLAIN>;
  }
  loop(rows, columns, binding, values, totals, strips, end);
}

template <class Stage>
CompiledStage<Real> described() {
  RowFunction<Real> whole = nullptr;
  if constexpr (Stage::HOT && Stage::AXES == 2) whole = run_small<Stage>;
  return {run_rows<Stage>, whole, Stage::PARTS, Stage::REPORTS, Stage::FIELD_NAMES, Stage::VALUE_NAMES};
}

template <template <int, int> class Stage, int Order, int MOST_AXES>
CompiledStage<Real> compiled(int axes) {
  if constexpr (MOST_AXES == 4) {
    if (axes == 4) return described<Stage<4, Order>>();
  }
  return axes == 2 ? described<Stage<2, Order>>() : axes == 3 ? described<Stage<3, Order>>() : CompiledStage<Real>{};
}

CompiledStage<Real> find(const char* name, int axes, int order) {
#define EACH_ORDER(Stage) \
  if (!strcmp(name, #Stage)) return order == 1 ? compiled<Stage, 1, 4>(axes) : compiled<Stage, 2, 3>(axes);
#define ANY_ORDER(Stage) \
  if (!strcmp(name, #Stage)) return compiled<Stage, 1, 4>(axes);
#define TGV_ONLY(Stage) \
  if (!strcmp(name, #Stage)) return compiled<Stage, 1, 3>(axes);
  GPUTV_STAGES(EACH_ORDER, ANY_ORDER, TGV_ONLY)
  return {};
}

// Calls vectors(i) to cover the whole pairs of a row, the last overlapping, and column(x) for what is left.
template <class Vectors, class Column>
PIXEL void cover(Index columns, Vectors vectors, Column column) {
  const Index pairs = columns < 2 * LANES ? 0 : columns / 2;
  for (Index i = 0; i + LANES < pairs; i += LANES) vectors(i);
  if (pairs) vectors(pairs - LANES);
  for (Index x = 2 * pairs; x < columns; ++x) column(x);
}

void split(const Transfer<Real>& given) {
  for (Transfer<Real> t = given; t.rows--; t.image += t.image_pitch, t.plane += t.plane_pitch) {
    if (t.columns % GRAIN) {
      Real* last = t.plane + t.columns / GRAIN * (GRAIN / 2);
      UNROLL for (int i = 0; i < GRAIN / 2; i += LANES) store(last + i, Vector{}), store(last + ODD + i, Vector{});
    }
    const auto vectors = [&](Index i) INLINED {
      Vector even, odd;
      Shuffles<Vector>::load_pairs(t.image + 2 * i, even, odd);
      store(t.plane + i, even), store(t.plane + ODD + i, odd);
    };
    cover(t.columns, vectors, [&](Index x) INLINED { t.plane[(x >> 1) + (x & 1) * ODD] = t.image[x]; });
  }
}

void merge(const Transfer<Real>& given) {
  for (Transfer<Real> t = given; t.rows--; t.image += t.image_pitch, t.plane += t.plane_pitch) {
    const auto vectors = [&](Index i) INLINED {
      Shuffles<Vector>::store_pairs(t.image + 2 * i, load(t.plane + i), load(t.plane + ODD + i));
    };
    cover(t.columns, vectors, [&](Index x) INLINED { t.image[x] = t.plane[(x >> 1) + (x & 1) * ODD]; });
  }
}

}  // namespace

template <>
RowKernels<Real> kernels<Real>() { return {LANES, find, split, merge}; }

}  // namespace gputv::GPUTV_ISA
