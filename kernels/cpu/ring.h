// The memory that holds the rows of a tile while a pass works on them.
#pragma once
#include <cstdint>
#include <cstring>
#include <memory>

#include "pool.h"
#include "tiling.h"

namespace gputv {

// A slice is all that has one index along the first axis. A bank has a plane for each component, and as many
// slices as those can hold. Only the part of a plane that is used is ever touched.
template <class T>
class Ring {
 public:
  Ring(Index planes, Index layers, Index slices, Index rows, Index pairs) : places_(slices), runs_(slices) {
    // A neighbour beyond the image meets a zero coefficient, so it must exist and be finite.
    const Index guard = round_up(pairs + 1, LINE), slice = rows * pairs, bank = 2 * planes * HALF<T>;
    const Index fitting = (HALF<T> - 2 * guard) / slice;
    if (!fitting) throw std::invalid_argument("the halo is too wide for one pass");
    const bool shared = layers * slices <= fitting;
    const Index each = (slices + fitting - 1) / fitting, banks = shared ? 1 : layers * each;
    const Index used = 2 * guard + slice * (shared ? layers * slices : std::min(slices, fitting));
    layer_pitch = shared ? slices * slice : each * bank;
    T* memory = reserved(banks * bank);
    for (Index half = 0; half < 2 * planes * banks; ++half) std::memset(memory + half * HALF<T>, 0, used * sizeof(T));
    for (Index i = 0; i < slices; ++i) {
      places_[i] = memory + guard + i / fitting * bank + i % fitting * slice;
      runs_[i] = std::min(fitting - i % fitting, slices - i);
    }
  }

  Index layer_pitch;

  // Slices are counted from the tile's first, and go round the ring.
  T* operator[](Index slice) const { return places_[wrapped(slice)]; }

  // How many slices, from this one, follow each other in memory.
  Index run(Index slice) const { return runs_[wrapped(slice)]; }

 private:
  // Most are within the first turn, and a division costs as much as a short row.
  unsigned wrapped(Index slice) const {
    const unsigned at = unsigned(slice), size = unsigned(places_.size());
    return at < size ? at : (at + size) % size;
  }

  static constexpr Index LINE = CACHE_LINE / sizeof(T);

  static T* reserved(Index size) {
    char* memory = thread_memory(size * sizeof(T) + CACHE_LINE);
    return reinterpret_cast<T*>(memory + CACHE_LINE - reinterpret_cast<std::uintptr_t>(memory) % CACHE_LINE);
  }

  std::vector<T*> places_;
  std::vector<Index> runs_;
};

}  // namespace gputv
