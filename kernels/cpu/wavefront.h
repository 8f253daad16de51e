// One pass over memory that runs a whole list of stages, on one image or on each of a batch.
//
// Each tile streams its rows through a ring that stays in cache, and each stage trails the front
// by its lag. Tiles recompute their halos, so they never wait for each other. Fields are updated in
// place, so every tile first saves its skirt: the halo values that its neighbours will overwrite.
#pragma once
#include "pool.h"
#include "processor.h"
#include "ring.h"

namespace gputv {

template <class T>
struct Plane {
  T* array;  // one component of one layer, of the first item
  Index item_pitch;
  Index offset;  // in a ring
  Index layer;  // counts the frames of each channel in turn
  bool load, store;
};

template <class T>
struct Step {
  CompiledStage<T> stage;
  Binding binding;
  int lag;
  Margin margin;  // how far beyond the core its result is needed
  Index items;    // it runs on the first so many
};

template <class T>
struct Pass {
  RowKernels<T> kernels;
  int axes;
  Triple shape;
  Box counted;  // where totals are taken
  Frames frames;
  std::array<T, 4> inverse_spacing;
  Index items, channels, components;
  Margin halo;
  std::vector<Plane<T>> planes;
  std::vector<Step<T>> steps;
  const T* values;  // a row for each item
  Index row_length;
  const int* places;  // in a row, by step and value
};

template <class T>
class Tile {
 public:
  Tile(const Pass<T>& pass, Index item, Box core)
      : item(item), totals(pass.steps.size() * TOTALS), pass_(pass), grain_(grain_of(pass.kernels.lanes)), core_(core),
        outer_(widened(core, pass.halo, pass.shape, grain_)), sides_(skirt_boxes(outer_, core)),
        unit_(pass.inverse_spacing[pass.axes - 2] == 1 && pass.inverse_spacing[pass.axes - 1] == 1),
        pairs_(round_up(outer_.length(2), grain_) / 2),
        batch_(std::max<Index>(BLOCK * pass.kernels.lanes / (2 * pairs_), 1)) {}

  const Index item;
  std::vector<double> totals;

  void save_skirt() {
    const auto changing = std::count_if(pass_.planes.begin(), pass_.planes.end(),
                                        [](const Plane<T>& p) { return p.load && p.store; });
    skirt_.reset(new T[changing * (outer_.size() - core_.size())]);
    T* out = skirt_.get();
    for (const Plane<T>& plane : pass_.planes)
      if (plane.load && plane.store)
        for (const Box& side : sides_) {
          const Index rows = side.length(2) == pass_.shape[2] ? side.length(1) : 1;
          for (Index z = side.begin[0]; z < side.end[0]; ++z)
            for (Index y = side.begin[1]; y < side.end[1]; y += rows)
              out = std::copy_n(at(plane, {z, y, side.begin[2]}), rows * side.length(2), out);
        }
  }

  void run() {
    [[maybe_unused]] const FlushSubnormals flush;
    // A tile that fits in one block needs no wavefront, and takes each stage whole.
    const Index stride = pass_.axes == 2 ? batch_ : 1;
    const bool whole = outer_.length(0) <= stride, narrow = pass_.axes == 2 && pairs_ <= NARROW * pass_.kernels.lanes;
    if (whole && narrow && core_.size() == Box{{}, pass_.shape}.size()) return run_small();
    Index depth = 0;
    std::vector<Task> tasks;
    tasks.reserve(pass_.steps.size());
    for (std::size_t i = 0; i < pass_.steps.size(); ++i) {
      if (item >= pass_.steps[i].items) continue;
      const Task& task = tasks.emplace_back(Task{i, whole ? 0 : pass_.steps[i].lag, region_of(pass_.steps[i])});
      depth = std::max(depth, task.lag);
    }
    if (tasks.empty()) return;
    const Index slices = std::min(depth + 1 + stride, outer_.length(0));
    const Ring<T> ring(pass_.components, pass_.channels * pass_.frames.count, slices, outer_.length(1), pairs_);
    const std::vector<T> tables = describe_columns();
    ring_ = &ring;
    for (Index z = outer_.begin[0]; z < core_.end[0] + std::max<Index>(depth, pass_.halo.ahead); z += stride) {
      load(z, z + stride);
      for (const Task& task : tasks) compute(task.step, task.region.cut(0, z - task.lag, z - task.lag + stride));
      for (const Plane<T>& plane : pass_.planes)
        if (plane.store) move(pass_.kernels.merge, plane, core_.cut(0, z - depth, z - depth + stride), nullptr, nullptr);
    }
    skirt_.reset();
  }

 private:
  // Vectors that a stage takes at a time. The certificates allow for sums of that many terms in a lane.
  static constexpr Index BLOCK = 512;

  // A step, as it runs on this tile.
  struct Task {
    std::size_t step;
    Index lag;
    Box region;
  };

  // A whole image of few rows and columns. Most stages take it in one call, with nothing to work out between them.
  void run_small() {
    const Ring<T> ring(pass_.components, pass_.channels, pass_.shape[0], 1, pairs_);
    const std::vector<T> tables = describe_columns();
    ring_ = &ring;
    load(0, pass_.shape[0]);
    Rows<T> rows = rows_of(core_);
    rows.first = ring_row(0, 0), rows.count = int(pass_.shape[0]), rows.before = -pairs_, rows.after = pairs_;
    for (std::size_t i = 0; i < pass_.steps.size(); ++i) {
      const Step<T>& step = pass_.steps[i];
      if (item >= step.items) continue;
      if (step.stage.run_small) step.stage.run_small(rows, columns_, step.binding, values_of(i).data(), nullptr);
      else compute(i, region_of(step));
    }
    for (const Plane<T>& plane : pass_.planes)
      if (plane.store) move(pass_.kernels.merge, plane, core_, nullptr, nullptr);
  }

  std::array<T, VALUES> values_of(std::size_t step) const {
    std::array<T, VALUES> values;
    for (int j = 0; j < VALUES; ++j) values[j] = pass_.values[item * pass_.row_length + pass_.places[step * VALUES + j]];
    return values;
  }

  // What all the rows of a box share.
  Rows<T> rows_of(const Box& box) const {
    Rows<T> rows{};
    rows.begin = int(box.begin[2] - outer_.begin[2]) / 2;
    rows.end = int(((box.end[2] - outer_.begin[2] - 1) | (grain_ - 1)) + 1) / 2;  // a grain is a power of two
    rows.channels = int(pass_.channels), rows.frames = pass_.frames;
    rows.frame_pitch = ring_->layer_pitch, rows.channel_pitch = pass_.frames.count * ring_->layer_pitch;
    return rows;
  }

  T* at(const Plane<T>& plane, const Triple& corner) const {
    return plane.array + item * plane.item_pitch + Box{{}, pass_.shape}.place(corner);
  }
  T* ring_row(Index z, Index y) const { return (*ring_)[z - outer_.begin[0]] + (y - outer_.begin[1]) * pairs_; }

  Box region_of(const Step<T>& step) const {
    Box region = sides_.empty() ? core_ : widened(core_, step.margin, pass_.shape, grain_);
    const Box& limit = step.stage.reports == Totals::none ? outer_ : pass_.counted;
    for (int axis = 0; axis < 2; ++axis) region = region.cut(axis, limit.begin[axis], limit.end[axis]);
    return region;
  }

  // Returns the memory that `columns_` points into.
  std::vector<T> describe_columns() {
    std::vector<T> tables(6 * pairs_);
    const T across = pass_.inverse_spacing[pass_.axes - 1];
    const Box counted = core_.cut(2, pass_.counted.begin[2], pass_.counted.end[2]);
    for (Index x = outer_.begin[2]; x < outer_.end[2]; ++x) {
      T* cell = &tables[(x - outer_.begin[2]) / 2 + x % 2 * pairs_];
      cell[0] = x + 1 < pass_.shape[2] ? across : 0;
      cell[2 * pairs_] = x > 0 ? across : 0;
      cell[4 * pairs_] = counted.begin[2] <= x && x < counted.end[2];
    }
    columns_ = {&tables[0], &tables[2 * pairs_], &tables[4 * pairs_], int(pairs_), {}, {}};
    std::copy_n(pass_.inverse_spacing.begin(), 4, columns_.inverse_spacing);
    for (const int odd : {0, 1}) {
      const int lanes = pass_.kernels.lanes, end = int(round_up((outer_.length(2) + 1 - odd) / 2, lanes));
      const int begin = !odd && !outer_.begin[2] ? lanes : 0;
      const bool last = outer_.end[2] == pass_.shape[2] && (pass_.shape[2] - 1) % 2 == odd;
      columns_.parity[odd] = {begin, std::max(begin, end - last * lanes), end};
    }
    return tables;
  }

  // How many slices from `z`, short of `end`, follow each other in the ring as the rows of a slice do.
  Index adjoining(Index z, Index end) const { return std::min(ring_->run(z - outer_.begin[0]), end - z); }

  // Moves a box between the ring and the image or, if there is one, the saved copy of `side`.
  void move(void (*kernel)(const Transfer<T>&), const Plane<T>& plane, Box box, T* saved, const Box* side) const {
    for (Index slices; !box.empty(); box.begin[0] += slices) {
      slices = pass_.axes == 2 ? adjoining(box.begin[0], box.end[0]) : 1;
      T* rows = ring_row(box.begin[0], box.begin[1]) + (box.begin[2] - outer_.begin[2]) / 2;
      kernel({saved ? saved + side->place(box.begin) : at(plane, box.begin),
              rows + plane.offset + plane.layer * ring_->layer_pitch, saved ? side->length(2) : pass_.shape[2],
              pairs_, int(slices * box.length(1)), int(box.length(2))});
    }
  }

  void load(Index begin, Index end) const {
    T* saved = skirt_.get();
    for (const Plane<T>& plane : pass_.planes) {
      if (!plane.load) continue;
      move(pass_.kernels.split, plane, (plane.store ? core_ : outer_).cut(0, begin, end), nullptr, nullptr);
      for (std::size_t i = 0; plane.store && i < sides_.size(); saved += sides_[i++].size())
        move(pass_.kernels.split, plane, sides_[i].cut(0, begin, end), saved, &sides_[i]);
    }
  }

  // The rows of a box run along the first axis of an image, and along the middle axis of a volume.
  void compute(std::size_t index, Box box) {
    const Step<T>& step = pass_.steps[index];
    const Triple& shape = pass_.shape;
    if (box.empty()) return;
    const std::array<T, VALUES> values = values_of(index);
    Rows<T> rows = rows_of(box);
    for (const int axis = pass_.axes > 2; !box.empty(); box.begin[axis] += rows.count) {
      const Index z = box.begin[0], y = box.begin[1], from = box.begin[axis];
      rows.first = ring_row(z, y), rows.count = 1, rows.unit = false, rows.colour = int((z + y) % 2);
      rows.ahead[0] = z + 1 < shape[0], rows.ahead[1] = y + 1 < shape[1], rows.behind[0] = z > 0, rows.behind[1] = y > 0;
      rows.before = ring_row(z - 1, y) - rows.first, rows.after = ring_row(z + 1, y) - rows.first;
      if (rows.ahead[axis] && rows.behind[axis]) {
        const Index end = std::min({box.end[axis], shape[axis] - 1, from + batch_});
        rows.count = int(axis ? end - from : std::max<Index>(adjoining(z - 1, end + 1) - 2, 1));
        rows.unit = unit_ && rows.ahead[0] && rows.behind[0];
      }
      step.stage.run(rows, columns_, step.binding, values.data(), &totals[index * TOTALS]);
    }
  }

  const Pass<T>& pass_;
  const Index grain_;
  const Box core_, outer_;
  const std::vector<Box> sides_;
  const bool unit_;
  const Index pairs_, batch_;  // of columns in a row, and rows in a block
  std::unique_ptr<T[]> skirt_;
  const Ring<T>* ring_ = nullptr;
  Columns<T> columns_{};
};

// Returns the totals of the stages that report any: TOTALS for each item, for each such stage in order.
template <class T>
std::vector<double> run_pass(const Pass<T>& pass, Workers workers) {
  const int threads = workers.threads;
  const Workers each{pass.items < TILES_PER_THREAD * threads ? threads : 1, workers.mixed};
  const std::vector<Box> cores =
      tile_cores(pass.shape, pass.halo, pass.axes, sizeof(T), grain_of(pass.kernels.lanes), each);
  std::vector<Tile<T>> tiles;
  tiles.reserve(pass.items * cores.size());
  for (Index item = 0; item < pass.items; ++item)
    for (const Box& core : cores) tiles.emplace_back(pass, item, core);
  if (cores.size() > 1) in_parallel(tiles.size(), threads, [&](std::size_t i) { tiles[i].save_skirt(); });
  in_parallel(tiles.size(), threads, [&](std::size_t i) { tiles[i].run(); });
  std::vector<double> reports;
  for (std::size_t i = 0; i < pass.steps.size(); ++i) {
    const Totals kind = pass.steps[i].stage.reports;
    if (kind == Totals::none) continue;
    double* report = &*reports.insert(reports.end(), pass.items * TOTALS, 0.0);
    for (const Tile<T>& tile : tiles)
      for (int j = 0; j < TOTALS; ++j) {
        double& total = report[tile.item * TOTALS + j];
        const double part = tile.totals[i * TOTALS + j];
        total = kind == Totals::sums ? total + part : std::max(total, part);
      }
  }
  return reports;
}

}  // namespace gputv
