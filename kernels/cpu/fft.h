// A complex FFT of several lines at once, one in each lane of a vector.
#pragma once
#include "pack.h"
#include "spectra.h"

namespace gputv::GPUTV_ISA {

template <class V>
struct Complex {
  V re, im;

  PIXEL Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
  PIXEL Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
  PIXEL Complex conjugate() const { return {re, -im}; }
  PIXEL Complex over_i() const { return {im, -re}; }
  template <class T>
  PIXEL Complex operator*(T a) const { return {re * a, im * a}; }
  template <class T>
  PIXEL Complex times(T a, T b) const { return {re * a - im * b, re * b + im * a}; }
};

// The transform of P values. `roots` holds the P-th roots of unity.
template <int P, class C, class T>
PIXEL void butterfly(C* x, const T (*roots)[2]) {
  if constexpr (P == 2) {
    const C sum = x[0] + x[1];
    x[1] = x[0] - x[1], x[0] = sum;
  } else if constexpr (P == 4) {
    const C a = x[0] + x[2], b = x[0] - x[2], c = x[1] + x[3], d = (x[1] - x[3]).over_i();
    x[0] = a + c, x[1] = b + d, x[2] = a - c, x[3] = b - d;
  } else {
    // Opposite roots share their cosine, and their sine but for its sign.
    C sums[P / 2], differences[P / 2];
    const C first = x[0];
    UNROLL for (int j = 1; j <= P / 2; ++j) {
      sums[j - 1] = x[j] + x[P - j], differences[j - 1] = x[j] - x[P - j];
      x[0] = x[0] + sums[j - 1];
    }
    UNROLL for (int k = 1; k <= P / 2; ++k) {
      C even = first + sums[0] * roots[k][0], odd = differences[0] * roots[k][1];
      UNROLL for (int j = 2; j <= P / 2; ++j) {
        even = even + sums[j - 1] * roots[j * k % P][0];
        odd = odd + differences[j - 1] * roots[j * k % P][1];
      }
      x[k] = even - odd.over_i(), x[P - k] = even + odd.over_i();
    }
  }
}

// Splits each run of `length` values into P interleaved transforms of a P-th of that length.
template <int P, class V, class T>
void decimate(Complex<V>* __restrict line, int length, const LinePlan<T>& plan) {
  const Index part = length / P, stride = plan.size / length;
  T roots[P][2];
  for (int j = 0; j < P; ++j) memcpy(roots[j], plan.roots + 2 * (j * (plan.size / P)), sizeof roots[j]);
  for (Complex<V>* run = line; run < line + plan.size; run += length) {
    Complex<V> x[P];
    UNROLL for (int j = 0; j < P; ++j) x[j] = run[j * part];
    butterfly<P>(x, roots);
    UNROLL for (int j = 0; j < P; ++j) run[j * part] = x[j];
    for (Index i = 1; i < part; ++i) {
      UNROLL for (int j = 0; j < P; ++j) x[j] = run[i + j * part];
      butterfly<P>(x, roots);
      run[i] = x[0];
      UNROLL for (int j = 1; j < P; ++j) {
        const T* root = plan.roots + 2 * (i * j * stride);
        run[i + j * part] = x[j].times(root[0], root[1]);
      }
    }
  }
}

// In place, by decimation in frequency. Frequency k ends at line[plan.place[k]].
// The inverse, less its factor, is the conjugate of the transform of the conjugate.
template <class V, class T>
void transform(Complex<V>* line, const LinePlan<T>& plan) {
  int length = plan.size;
  for (const int* radix = plan.radices; length > 1; length /= *radix++) {
    if (*radix == 4) decimate<4>(line, length, plan);
    else if (*radix == 2) decimate<2>(line, length, plan);
    else if (*radix == 3) decimate<3>(line, length, plan);
    else decimate<5>(line, length, plan);
  }
}

}  // namespace gputv::GPUTV_ISA
