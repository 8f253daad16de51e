// Shrinkage of one block in its cosine basis. gputv/_backends/shrinkage.py is the array form, and explains it.
//
// A value V is one number on a GPU, where a team of threads shares a block. On a CPU it has a lane for each of
// several blocks, and the team is one thread. A team supplies:
//   first(), SIZE    its share of a loop          sync()      a barrier
//   sum(v)           over its threads, to each    bits(v)     those of a float, as a number       root(v)
#pragma once
#include "arithmetic.h"

namespace gputv::shrinkage {

constexpr int HIDDEN = 14, LOCAL = 7, OVERALL = 3, HINGES = 12, UNITS = HIDDEN + 2;
constexpr int MOST_CHANNELS = 3, AXES = 4, LONGEST_SIDE = 32, LARGEST = 512;

// The parts of `Tiling::numbers`, in their order.
struct Unit {
  float local[LOCAL], overall[OVERALL], alpha, beta;
};
struct Hinge {
  float knot, width, slope;
};
struct Frequency {
  float precision, norm, nearness, window, biases[UNITS];
};

// Mirrored by gputv/_backends/cuda/shrinkage.py. Fewer axes are the last of these.
struct Tiling {
  const float *noisy, *pilot, *numbers;
  float *changes, *weights;
  long long shape[AXES], counts[AXES], pixels;  // of the image; its blocks along each axis; in one channel
  int sides[AXES], shift[AXES], channels, size;

  PIXEL const Unit* units(int channel) const { return reinterpret_cast<const Unit*>(numbers) + channel * UNITS; }
  PIXEL const Hinge* hinges(int channel) const { return reinterpret_cast<const Hinge*>(units(channels)) + channel * HINGES; }
  PIXEL const Frequency* frequencies(int channel) const {
    return reinterpret_cast<const Frequency*>(hinges(channels)) + channel * size;
  }

  // The first pixel of a block, which may be before the image.
  PIXEL void corner(long long block, long long* at) const {
    UNROLL for (int a = AXES - 1; a >= 0; block /= counts[a--]) at[a] = block % counts[a] * sides[a] - shift[a];
  }
  PIXEL bool holds(int axis, long long at) const { return 0 <= at && at < shape[axis]; }
  PIXEL long long mirrored(int axis, long long at) const {
    while (!holds(axis, at)) at = at < 0 ? -1 - at : 2 * shape[axis] - 1 - at;
    return at;
  }
};

// Values that a block needs. Those of a channel begin with its pilot, and then its noisy pixels.
PIXEL constexpr int work_size(int channels, int size) { return 3 * (channels + 1) * size; }

// 1 / (2 cos((i + 1/2) pi / N)), from the cosine's series.
template <int N>
struct HalfSecants {
  float of[N / 2];
  PIXEL constexpr HalfSecants() : of{} {
    for (int i = 0; i < N / 2; ++i) {
      const double angle = (i + 0.5) * 3.14159265358979323846 / N;
      double term = 1, sum = 1;
      for (int k = 2; k < 24; k += 2) term *= -angle * angle / (k * (k - 1)), sum += term;
      of[i] = float(0.5 / sum);
    }
  }
};

// The cosine transform of a line, by Lee's recursion. It is not normalised.
struct Cosines {
  template <int N, class V>
  static PIXEL void of(V* x) {
    if constexpr (N > 1) {
      constexpr HalfSecants<N> secants;
      V even[N / 2], odd[N / 2];
      UNROLL_ALL for (int i = 0; i < N / 2; ++i)
        even[i] = x[i] + x[N - 1 - i], odd[i] = (x[i] - x[N - 1 - i]) * secants.of[i];
      of<N / 2>(even), of<N / 2>(odd);
      UNROLL_ALL for (int k = 0; k < N / 2; ++k)
        x[2 * k] = even[k], x[2 * k + 1] = k + 1 < N / 2 ? odd[k] + odd[(k + 1) % (N / 2)] : odd[k];
    }
  }
};

struct TransposedCosines {
  template <int N, class V>
  static PIXEL void of(V* x) {
    if constexpr (N > 1) {
      constexpr HalfSecants<N> secants;
      V even[N / 2], odd[N / 2];
      UNROLL_ALL for (int k = 0; k < N / 2; ++k)
        even[k] = x[2 * k], odd[k] = k ? x[2 * k + 1] + x[(2 * k + N - 1) % N] : x[1];
      of<N / 2>(even), of<N / 2>(odd);
      UNROLL_ALL for (int i = 0; i < N / 2; ++i) {
        const V half = odd[i] * secants.of[i];
        x[i] = even[i] + half, x[N - 1 - i] = even[i] - half;
      }
    }
  }
};

struct AdjacentSums {
  template <int N, class V>
  static PIXEL void of(V* x) {
    V before{};
    UNROLL_ALL for (int i = 0; i + 1 < N; ++i) {
      const V own = x[i];
      x[i] = before + own + x[i + 1], before = own;
    }
    x[N - 1] += before;
  }
};

template <class V, class Team>
struct Block {
  const Tiling& tiling;
  V* work;
  Team team;

  template <class Change, int N>
  PIXEL void along(V* values, int count, int stride) const {
    for (int line = team.first(); line < count / N; line += Team::SIZE) {
      V* const start = values + (line & -stride) * N + (line & (stride - 1));
      V x[N];
      UNROLL_ALL for (int i = 0; i < N; ++i) x[i] = start[i * stride];
      Change::template of<N>(x);
      UNROLL_ALL for (int i = 0; i < N; ++i) start[i * stride] = x[i];
    }
  }

  // In place, on `count` values, which are one or more blocks.
  template <class Change>
  PIXEL void along_each(V* values, int count) const {
    team.sync();
    for (int axis = AXES - 1, stride = 1; axis >= 0; stride *= tiling.sides[axis--]) {
      switch (tiling.sides[axis]) {
        case 1: continue;
        case 2: along<Change, 2>(values, count, stride); break;
        case 4: along<Change, 4>(values, count, stride); break;
        case 8: along<Change, 8>(values, count, stride); break;
        case 16: along<Change, 16>(values, count, stride); break;
        default: along<Change, LONGEST_SIDE>(values, count, stride);
      }
      team.sync();
    }
  }

  static PIXEL V rough_log2(V value) { return Team::bits(value) * (1.f / (1 << 23)) - 127.f; }
  static PIXEL V rectified(V value) { return most(value, V{}); }

  PIXEL V* pilot(int channel) const { return work + 3 * channel * tiling.size; }
  PIXEL V* residual(int channel) const { return pilot(channel) + tiling.size; }
  PIXEL V* near_data(int channel) const { return pilot(channel) + 2 * tiling.size; }
  // After the channels: the means of two features over them, and room for a third of any one.
  PIXEL V* all_of_pilot() const { return pilot(tiling.channels); }
  PIXEL V* all_near_data() const { return residual(tiling.channels); }
  PIXEL V* near_pilot() const { return near_data(tiling.channels); }

  struct Overall {
    V precision, features[OVERALL];
  };

  // Leaves a channel's coefficients and their neighbours' energy. The first channel sets `brightness`.
  PIXEL Overall transformed(int channel, V& brightness) const {
    const int size = tiling.size;
    const float each = 1.f / size, share = 1.f / tiling.channels;
    V *const p = pilot(channel), *const d = residual(channel), *const near = near_data(channel);
    V known{}, mean{};
    for (int i = team.first(); i < size; i += Team::SIZE) {
      known += d[i] == d[i] ? V{} + 1.f : V{};
      mean += p[i], d[i] = d[i] == d[i] ? d[i] - p[i] : V{};
    }
    known = team.sum(known) * each, mean = team.sum(mean) * each;
    for (int i = team.first(); i < size; i += Team::SIZE) p[i] -= mean;
    along_each<Cosines>(p, 2 * size);

    if (!channel) brightness = mean;
    const Hinge* const hinges = tiling.hinges(channel);
    V level = V{} + hinges[0].width;
    for (int k = 1; k < HINGES; ++k) level += clamp(brightness - hinges[k].knot, 0.f, hinges[k].width) * hinges[k].slope;
    const V precision = 1.f / most(known * level, V{} + 1e-3f);

    const Frequency* const frequencies = tiling.frequencies(channel);
    V of_data{}, of_pilot{}, of_residual{};
    for (int i = team.first(); i < size; i += Team::SIZE) {
      const V scale = precision * frequencies[i].precision, y = p[i] + d[i], own = p[i] * p[i] * scale;
      of_data += near[i] = y * y * scale, of_pilot += own, of_residual += d[i] * d[i] * scale;
      all_of_pilot()[i] = own * share + (channel ? all_of_pilot()[i] : V{});
    }
    along_each<AdjacentSums>(near, size);
    for (int i = team.first(); i < size; i += Team::SIZE) {
      const V y = p[i] + d[i];
      near[i] = rectified(near[i] - y * y * (precision * frequencies[i].precision)) * frequencies[i].nearness;
      all_near_data()[i] = near[i] * share + (channel ? all_near_data()[i] : V{});
    }
    return {precision,
            {rough_log2(team.sum(of_data) * each + 0.1f), rough_log2(team.sum(of_pilot) * each + 0.01f),
             rough_log2(team.sum(of_residual) * each + 0.1f)}};
  }

  // Leaves the change of the pilot in place of the residual, and returns its weight.
  PIXEL V shrunk(int channel, const Overall& overall) const {
    const int size = tiling.size;
    const Unit* const units = tiling.units(channel);
    const Frequency* const frequencies = tiling.frequencies(channel);
    V *const p = pilot(channel), *const d = residual(channel), *const near = near_pilot();
    for (int i = team.first(); i < size; i += Team::SIZE) near[i] = p[i] * p[i] * (overall.precision * frequencies[i].precision);
    along_each<AdjacentSums>(near, size);

    V shared[UNITS], passed{};
    UNROLL_ALL for (int u = 0; u < UNITS; ++u) {
      shared[u] = V{};
      UNROLL for (int f = 0; f < OVERALL; ++f) shared[u] += units[u].overall[f] * overall.features[f];
    }
    for (int i = team.first(); i < size; i += Team::SIZE) {
      const Frequency& frequency = frequencies[i];
      const V scale = overall.precision * frequency.precision, y = p[i] + d[i], of_pilot = p[i] * p[i] * scale;
      const V local[LOCAL] = {rough_log2(y * y * scale + 0.3f),
                              rough_log2(of_pilot + 0.03f),
                              rough_log2(d[i] * d[i] * scale + 0.3f),
                              rough_log2(near_data(channel)[i] + 0.1f),
                              rough_log2(rectified(near[i] - of_pilot) * frequency.nearness + 0.03f),
                              rough_log2(all_of_pilot()[i] + 0.03f),
                              rough_log2(all_near_data()[i] + 0.1f)};
      V sums[UNITS];
      UNROLL_ALL for (int u = 0; u < UNITS; ++u) sums[u] = shared[u] + frequency.biases[u];
      UNROLL for (int f = 0; f < LOCAL; ++f) {
        UNROLL_ALL for (int u = 0; u < UNITS; ++u) sums[u] += units[u].local[f] * local[f];
      }
      V alpha = sums[HIDDEN], beta = sums[HIDDEN + 1];
      UNROLL_ALL for (int u = 0; u < HIDDEN; ++u)
        alpha += units[u].alpha * rectified(sums[u]), beta += units[u].beta * rectified(sums[u]);
      const V kept = clamp(1.f - beta, 0.f, 1.f);
      alpha = least(clamp(alpha, 0.f, 2.f) / (1.f + of_pilot * 0.125f), V{} + 1.f);
      passed += kept * kept, d[i] = (kept * d[i] - alpha * p[i]) * frequency.norm;
    }
    along_each<TransposedCosines>(d, size);
    return 1.f / Team::root(1.f + team.sum(passed));
  }

  // Calls deliver(channel, change, weight) for each channel.
  template <class Deliver>
  PIXEL void run(Deliver deliver) const {
    static_assert(MOST_CHANNELS == 3);
    Overall last{}, second{}, first{};  // a queue: an array with a variable index would leave a GPU's registers
    V brightness{};
    for (int channel = 0; channel < MOST_CHANNELS; ++channel) {
      first = second, second = last;
      if (channel < tiling.channels) last = transformed(channel, brightness);
    }
    for (int channel = 0; channel < tiling.channels; ++channel, first = second, second = last)
      deliver(channel, residual(channel), shrunk(channel, first));
  }
};

}  // namespace gputv::shrinkage
