// FFTs of a few lines in a block's shared memory, for lengths with no prime factor above 5.
//
// They work in place. Frequencies are in their natural order, and values in that of `Lines::place`.
#pragma once
#include "block.cuh"

namespace gputv {

constexpr int LINE_THREADS = 256;

template <class T>
struct alignas(2 * sizeof(T)) Complex {
  T re, im;

  PIXEL Complex conjugate() const { return {re, -im}; }
  PIXEL Complex times_i() const { return {-im, re}; }
  PIXEL Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
  PIXEL Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
  PIXEL Complex operator*(Complex b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
  PIXEL Complex operator*(T b) const { return {re * b, im * b}; }
};

// The lines along one axis of an array. Mirrored by gputv/_backends/cuda/lines.py.
template <class T>
struct Lines {
  const Complex<T>* roots;  // exp(-2 pi i k / length)
  Index radices;  // three bits each
  Index count, stride;  // of all the lines, and between the elements of one
  int length, passes, bundle;  // the last is how many lines a block takes

  PIXEL int radix(int pass) const { return radices >> 3 * pass & 7; }
  PIXEL Index first() const { return Index(blockIdx.x) * bundle; }
  PIXEL int held() const { return int(least(count - first(), Index(bundle))); }
  PIXEL Index element(Index line, int k) const { return (line / stride * length + k) * stride + line % stride; }

  PIXEL int place(int position) const {
    int found = 0;
    for (int pass = 0, span = length; pass < passes; position /= radix(pass++))
      found += position % radix(pass) * (span /= radix(pass));
    return found;
  }

  // Calls `use(line of this block, k)`, so that neighbouring threads get neighbours in global memory.
  template <class Use>
  PIXEL void for_each(Use use) const {
    const int lines = held();
    for (int i = threadIdx.x; i < lines * length; i += LINE_THREADS) {
      if (stride > 1) use(i % lines, i / lines);
      else use(i / length, i % length);
    }
    __syncthreads();
  }

  template <int R, bool TO_VALUES>
  PIXEL void butterflies(Complex<T>* data, int span) const {
    const auto turned = [&](Complex<T> z, int k) { return k ? z * (TO_VALUES ? roots[k].conjugate() : roots[k]) : z; };
    const int gap = span / R;
    for (int i = threadIdx.x; i < held() * (length / R); i += LINE_THREADS) {
      Complex<T>* const at = data + i / gap * span + i % gap;
      const int twist = i % gap * (length / span);
      Complex<T> z[R];
      UNROLL for (int q = 0; q < R; ++q) z[q] = turned(at[q * gap], TO_VALUES ? 0 : q * twist);
      UNROLL for (int p = 0; p < R; ++p) {
        Complex<T> sum = z[0];
        UNROLL for (int q = 1; q < R; ++q) sum = sum + turned(z[q], p * q % R * (length / R));
        at[p * gap] = turned(sum, TO_VALUES ? p * twist : 0);
      }
    }
    __syncthreads();
  }

  // Neither direction divides by the length.
  template <bool TO_VALUES>
  PIXEL void transform(Complex<T>* data) const {
    for (int i = 0, span = TO_VALUES ? length : 1; i < passes; ++i) {
      const int r = radix(TO_VALUES ? i : passes - 1 - i);
      if (!TO_VALUES) span *= r;
      if (r == 2) butterflies<2, TO_VALUES>(data, span);
      else if (r == 3) butterflies<3, TO_VALUES>(data, span);
      else if (r == 4) butterflies<4, TO_VALUES>(data, span);
      else butterflies<5, TO_VALUES>(data, span);
      if (TO_VALUES) span /= r;
    }
  }
};

}  // namespace gputv
