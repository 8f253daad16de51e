// One pass over memory that runs a whole list of stages.
//
// Each tile streams its rows through a ring that stays in cache, and each stage trails the front
// by its lag. Tiles recompute their halos, so they never wait for each other. Fields are updated in
// place, so every tile first saves its skirt: the halo values that its neighbours will overwrite.
#pragma once
#include <cstdint>
#include <cstring>
#include <memory>

#include "pool.h"
#include "tiling.h"

namespace gputv {

template <class T>
struct Plane {
  T* array;      // one component of one channel
  Index offset;  // in a ring row
  bool load, store;
};

template <class T>
struct Step {
  CompiledStage<T> stage;
  Binding<T> binding;
  int lag;
  Margin margin;  // how far beyond the core its result is needed
};

template <class T>
struct Pass {
  RowKernels<T> kernels;
  int axes;
  Triple shape;
  Box counted;  // where totals are taken
  std::array<T, 3> inverse_spacing;
  Channels<T> channels;
  Margin halo;
  std::vector<Plane<T>> planes;
  std::vector<Step<T>> steps;
};

template <class T>
class Tile {
 public:
  Tile(const Pass<T>& pass, Box core)
      : totals(pass.steps.size() * TOTALS), pass_(pass), core_(core),
        outer_(widened(core, pass.halo, pass.shape)), half_(half_pitch<T>(pass.axes)),
        unit_(pass.inverse_spacing[pass.axes - 2] == 1 && pass.inverse_spacing[pass.axes - 1] == 1),
        share_(round_up(core.length(2) / Index(pass.steps.size()) + 1, LINE)) {}

  std::vector<double> totals;

  void save_skirt() {
    const auto changing = std::count_if(pass_.planes.begin(), pass_.planes.end(),
                                        [](const Plane<T>& p) { return p.load && p.store; });
    skirt_.reset(new T[changing * (outer_.size() - core_.size())]);
    T* out = skirt_.get();
    for (Index z = outer_.begin[0]; z < outer_.end[0]; ++z)
      for (Index y = outer_.begin[1]; y < outer_.end[1]; ++y)
        for (const Plane<T>& plane : pass_.planes)
          if (plane.load && plane.store)
            segments(z, y, [&](Index x, Index count, bool own) {
              if (!own) out = std::copy_n(at(plane, z, y, x), count, out);
            });
  }

  void run() {
    [[maybe_unused]] const FlushSubnormals flush;
    int depth = 0;
    for (const Step<T>& step : pass_.steps) depth = std::max(depth, step.lag);
    prepare(std::min<Index>(depth + 2, outer_.length(0)));
    std::vector<Box> regions;
    for (const Step<T>& step : pass_.steps) regions.push_back(widened(core_, step.margin, pass_.shape));
    const T* skirt = skirt_.get();
    for (Index front = outer_.begin[0]; front < core_.end[0] + std::max(depth, pass_.halo.ahead); ++front) {
      if (front < outer_.end[0]) load(front, skirt);
      for (std::size_t i = 0; i < regions.size(); ++i) compute(i, front, regions[i]);
      if (core_.holds_row(front - depth, core_.begin[1])) store(front - depth);
    }
    skirt_.reset();
  }

 private:
  static constexpr Index LINE = CACHE_LINE / sizeof(T);

  T* at(const Plane<T>& plane, Index z, Index y, Index x) const {
    return plane.array + (z * pass_.shape[1] + y) * pass_.shape[2] + x;
  }

  // Calls visit(x, count, own) on the runs of a row that lie inside and outside the core.
  template <class Visit>
  void segments(Index z, Index y, Visit visit) const {
    if (!core_.holds_row(z, y)) return visit(outer_.begin[2], outer_.length(2), false);
    if (outer_.begin[2] < core_.begin[2]) visit(outer_.begin[2], core_.begin[2] - outer_.begin[2], false);
    visit(core_.begin[2], core_.length(2), true);
    if (core_.end[2] < outer_.end[2]) visit(core_.end[2], outer_.end[2] - core_.end[2], false);
  }

  T* ring_row(Index slice, Index y) const {
    return ring_ + (slice * outer_.length(1) + y - outer_.begin[1]) * pass_.channels.count * pass_.channels.pitch;
  }
  Row<T>& row(Index z, Index y) {
    return rows_[((z - outer_.begin[0]) & mask_) * outer_.length(1) + y - outer_.begin[1]];
  }

  void prepare(Index slices) {
    const Index pairs = round_up(outer_.length(2), GRAIN) / 2;
    const Index halves = 6 + slices * outer_.length(1) * pass_.channels.count * pass_.channels.pitch / half_;
    // Small rings are kept for the next pass; the first touch of fresh pages costs as much as a pass.
    thread_local std::vector<T> kept;
    const std::size_t size = halves * half_ + 2 * LINE;
    if (kept.size() < size || kept.size() > std::max<std::size_t>(size, 1 << 22)) std::vector<T>(size).swap(kept);
    T* tables = kept.data() + 2 * LINE - reinterpret_cast<std::uintptr_t>(kept.data()) % CACHE_LINE / sizeof(T);
    // Lanes outside the image meet zero coefficients, so they must be finite.
    for (Index i = 0; i < halves; ++i) std::memset(tables + i * half_ - 1, 0, (pairs + 2) * sizeof(T));
    ring_ = tables + 6 * half_;
    slices_ = slices;
    for (mask_ = 1; mask_ < slices;) mask_ = 2 * mask_ + 1;
    rows_.resize((mask_ + 1) * outer_.length(1));

    const T across = pass_.inverse_spacing[pass_.axes - 1];
    const Index first = std::max(core_.begin[2], pass_.counted.begin[2]);
    const Index last = std::min(core_.end[2], pass_.counted.end[2]);
    for (Index x = outer_.begin[2]; x < outer_.end[2]; ++x) {
      T* cell = tables + (x - outer_.begin[2]) / 2 + x % 2 * half_;
      cell[0] = x + 1 < pass_.shape[2] ? across : 0;
      cell[2 * half_] = x > 0 ? across : 0;
      cell[4 * half_] = first <= x && x < last;
    }
    const Index inner_begin = outer_.begin[2] ? 0 : GRAIN / 2;
    const Index inner_end = std::max(inner_begin, outer_.end[2] < pass_.shape[2] ? pairs : pairs - GRAIN / 2);
    columns_ = {tables, tables + 2 * half_, tables + 4 * half_, int(pairs), int(inner_begin), int(inner_end), {}};
    std::copy_n(pass_.inverse_spacing.begin(), 3, columns_.inverse_spacing);
  }

  void describe(Index z, Index y) {
    Row<T>& r = row(z, y);
    for (int dz = 0; dz < 3; ++dz) {
      const Index slice = (std::clamp(z + dz - 1, outer_.begin[0], outer_.end[0] - 1) - outer_.begin[0]) % slices_;
      for (int dy = 0; dy < 3; ++dy)
        r.around[dz][dy] = ring_row(slice, std::clamp(y + dy - 1, outer_.begin[1], outer_.end[1] - 1));
    }
    r.ahead[0] = z + 1 < pass_.shape[0];
    r.ahead[1] = y + 1 < pass_.shape[1];
    r.behind[0] = z > 0;
    r.behind[1] = y > 0;
    r.inner = unit_ && r.ahead[0] && r.behind[0] && (pass_.axes == 2 || (r.ahead[1] && r.behind[1]));
    r.colour = int((z + y) % 2);
  }

  void load(Index z, const T*& skirt) {
    const Index width = outer_.length(2);
    for (Index y = outer_.begin[1]; y < outer_.end[1]; ++y) {
      describe(z, y);
      for (const Plane<T>& plane : pass_.planes) {
        if (!plane.load) continue;
        T* even = row(z, y).around[1][1] + plane.offset;
        const auto split = [&](Index x, Index count, bool own) {
          const Index pair = (x - outer_.begin[2]) / 2;
          pass_.kernels.split(own ? at(plane, z, y, x) : skirt, int(count), even + pair, even + half_ + pair);
          if (!own) skirt += count;
        };
        if (plane.store) segments(z, y, split);
        else split(outer_.begin[2], width, true);
        for (Index x = width; x < 2 * columns_.pairs; ++x) even[x / 2 + x % 2 * half_] = 0;
      }
    }
  }

  void compute(std::size_t index, Index front, const Box& region) {
    const Step<T>& step = pass_.steps[index];
    const Index z = front - step.lag;
    if (z < std::max(region.begin[0], outer_.begin[0]) || z >= std::min(region.end[0], outer_.end[0])) return;
    for (Index y = std::max(region.begin[1], outer_.begin[1]); y < std::min(region.end[1], outer_.end[1]); ++y) {
      if (front + 1 < core_.end[0]) prefetch(index, front + 1, y);
      if (step.stage.reports == Totals::none || pass_.counted.holds_row(z, y))
        step.stage.run(row(z, y), columns_, step.binding, pass_.channels, &totals[index * TOTALS]);
    }
  }

  // Each stage fetches its share of the next row, so that memory works while the core computes.
  PIXEL void prefetch([[maybe_unused]] std::size_t index, [[maybe_unused]] Index z, [[maybe_unused]] Index y) const {
#if defined(__GNUC__)
    const Index begin = core_.begin[2] + Index(index) * share_, end = std::min(begin + share_, core_.end[2]);
    for (const Plane<T>& plane : pass_.planes) {
      const T* columns = at(plane, z, y, 0);
      for (Index x = begin; x < end; x += LINE) __builtin_prefetch(columns + x, 0, 2);
    }
#endif
  }

  void store(Index z) {
    for (Index y = core_.begin[1]; y < core_.end[1]; ++y)
      for (const Plane<T>& plane : pass_.planes) {
        if (!plane.store) continue;
        const T* even = row(z, y).around[1][1] + plane.offset + (core_.begin[2] - outer_.begin[2]) / 2;
        pass_.kernels.merge(even, even + half_, int(core_.length(2)), at(plane, z, y, core_.begin[2]));
      }
  }

  const Pass<T>& pass_;
  const Box core_, outer_;
  const Index half_;
  const bool unit_;
  const Index share_;
  std::unique_ptr<T[]> skirt_;
  T* ring_ = nullptr;
  Index slices_ = 0, mask_ = 0;
  std::vector<Row<T>> rows_;
  Columns<T> columns_{};
};

// Returns the totals of the stages that report any, in order.
template <class T>
std::vector<std::array<double, TOTALS>> run_pass(const Pass<T>& pass, int threads) {
  std::vector<Tile<T>> tiles;
  for (const Box& core : tile_cores(pass.shape, pass.halo, ring_width<T>(pass.axes), threads))
    tiles.emplace_back(pass, core);
  if (tiles.size() > 1) in_parallel(tiles.size(), threads, [&](std::size_t i) { tiles[i].save_skirt(); });
  in_parallel(tiles.size(), threads, [&](std::size_t i) { tiles[i].run(); });
  std::vector<std::array<double, TOTALS>> reports;
  for (std::size_t i = 0; i < pass.steps.size(); ++i) {
    const Totals kind = pass.steps[i].stage.reports;
    if (kind == Totals::none) continue;
    auto& report = reports.emplace_back();
    for (const Tile<T>& tile : tiles)
      for (int j = 0; j < TOTALS; ++j) {
        const double part = tile.totals[i * TOTALS + j];
        report[j] = kind == Totals::sums ? report[j] + part : std::max(report[j], part);
      }
  }
  return reports;
}

}  // namespace gputv
