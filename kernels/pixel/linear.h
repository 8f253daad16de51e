// The linear step of Douglas-Rachford, T x = b, where
//   <T x, x> = anchoring |u|^2 + step1 |grad u - w|^2 + step2 |E w|^2.
// Sweeps work on T', which has |grad w|^2 in place of |E w|^2 and so couples opposite colours only.
#pragma once
#include "stencil.h"

namespace gputv {

// out = -K* dual + (T' - T) primal. The second term is half the curl of the curl of w.
template <int D, int Order, class S, class V, class T>
PIXEL void forcing(const S& s, int primal, int dual, int c, T step2, V* out) {
  out[0] = divergence<D>(s, dual, c);
  if constexpr (Order == 2) {
    UNROLL for (int b = 0; b < D; ++b) {
      out[1 + b] = s.get(dual, b, c) + strain_divergence<D>(s, dual, D, c, b);
      UNROLL for (int a = 0; a < D; ++a) {
        if (a == b) continue;
        const Offset back = previous(a);
        const V curl = forward(s, primal, 1 + b, c, a) - forward(s, primal, 1 + a, c, b);
        const V curl_behind =
            s.behind(a) * (s.get(primal, 1 + b, c) - s.get(primal, 1 + b, c, back)) -
            s.ahead(b) * (s.get(primal, 1 + a, c, moved(back, b, 1)) - s.get(primal, 1 + a, c, back));
        out[1 + b] += T(0.5) * step2 * (s.behind(a) * curl_behind - s.ahead(a) * curl);
      }
    }
  }
}

// The row of T' at one pixel. Its centre block is an arrow matrix.
template <int D, int Order, class S>
struct Block {
  using V = typename S::V;
  using T = typename S::T;
  const S& s;
  T anchoring, step1, step2;

  PIXEL V degree() const {
    V sum{};
    UNROLL for (int a = 0; a < D; ++a) sum += s.ahead(a) * s.ahead(a) + s.behind(a) * s.behind(a);
    return sum;
  }
  PIXEL V corner() const { return anchoring + step1 * degree(); }
  PIXEL V diagonal() const { return step1 + step2 * degree(); }
  PIXEL V arm(int a) const { return step1 * s.ahead(a); }

  // Moves the neighbours' terms to the right-hand side r.
  PIXEL void gather(int slot, int c, V* r) const {
    UNROLL for (int part = 0; part < Space<D, Order>::PRIMALS; ++part) {
      const T step = part ? step2 : step1;
      UNROLL for (int a = 0; a < D; ++a) {
        r[part] += step * s.ahead(a) * s.ahead(a) * s.get(slot, part, c, next(a));
        r[part] += step * s.behind(a) * s.behind(a) * s.get(slot, part, c, previous(a));
      }
    }
    if constexpr (Order == 2) {
      UNROLL for (int a = 0; a < D; ++a) {
        r[0] += step1 * s.behind(a) * s.get(slot, 1 + a, c, previous(a));
        r[1 + a] += arm(a) * s.get(slot, 0, c, next(a));
      }
    }
  }

  // Solves the centre block in place, through the Schur complement of its diagonal.
  PIXEL void solve(V* r) const {
    if constexpr (Order == 1) {
      r[0] *= T(1) / corner();
    } else {
      const V inverse = T(1) / diagonal();
      V schur = corner();
      UNROLL for (int a = 0; a < D; ++a) {
        schur -= arm(a) * inverse * arm(a);
        r[0] -= arm(a) * inverse * r[1 + a];
      }
      r[0] *= T(1) / schur;
      UNROLL for (int a = 0; a < D; ++a) r[1 + a] = (r[1 + a] - arm(a) * r[0]) * inverse;
    }
  }
};

template <int D, int Order>
struct RightHandSide : Space<D, Order> {
  using In = Space<D, Order>;
  FIELDS(anchor, primal, dual, rhs)
  SCALARS(anchoring, step2)
  static constexpr int PARTS[SLOTS] = {1, Order == 2 ? In::PRIMALS : 0, In::DUALS, In::PRIMALS};
  static constexpr bool HOT = true;

  template <class S>
  static PIXEL void run(S& s) {
    for (int c = 0; c < s.channels(); ++c) {
      typename S::V b[In::PRIMALS];
      forcing<D, Order>(s, primal, dual, c, s.value(step2), b);
      b[0] += s.value(anchoring) * s.get(anchor, 0, c);
      UNROLL for (int i = 0; i < In::PRIMALS; ++i) s.put(rhs, i, c, b[i]);
    }
  }
};

template <int D, int Order>
struct HalfSweep : Space<D, Order> {
  using In = Space<D, Order>;
  FIELDS(source, rhs, before, trial)
  SCALARS(colour, anchoring, step1, step2, omega)
  static constexpr int PARTS[SLOTS] = {In::PRIMALS, In::PRIMALS, In::PRIMALS, In::PRIMALS};
  static constexpr bool ONE_COLOUR = true, HOT = true;

  template <class S>
  static PIXEL void run(S& s) {
    const Block<D, Order, S> block{s, s.value(anchoring), s.value(step1), s.value(step2)};
    for (int c = 0; c < s.channels(); ++c) {
      typename S::V r[In::PRIMALS];
      UNROLL for (int i = 0; i < In::PRIMALS; ++i) r[i] = s.get(rhs, i, c);
      block.gather(source, c, r);
      block.solve(r);
      if (s.has(before)) {
        UNROLL for (int i = 0; i < In::PRIMALS; ++i)
          r[i] = s.get(before, i, c) + s.value(omega) * (r[i] - s.get(before, i, c));
      }
      UNROLL for (int i = 0; i < In::PRIMALS; ++i) s.put(trial, i, c, r[i]);
    }
  }
};

// b - T x, without any blurred terms. A transform preconditioner takes its u part, and w
// needs only the scaling by `w_gain`.
template <int D, int Order>
struct Residual : Space<D, Order> {
  using In = Space<D, Order>;
  FIELDS(anchor, primal, dual, change)
  SCALARS(anchoring, step1, step2, w_gain)
  static constexpr int PARTS[SLOTS] = {1, In::PRIMALS, In::DUALS, In::PRIMALS};

  template <class S>
  static PIXEL void run(S& s) {
    const Block<D, Order, S> block{s, 0, s.value(step1), s.value(step2)};
    for (int c = 0; c < s.channels(); ++c) {
      typename S::V r[In::PRIMALS];
      forcing<D, Order>(s, primal, dual, c, s.value(step2), r);
      block.gather(primal, c, r);
      const auto u = s.get(primal, 0, c);
      r[0] -= block.corner() * u;
      if (s.has(anchor)) r[0] += s.value(anchoring) * (s.get(anchor, 0, c) - u);
      if constexpr (Order == 2) {
        UNROLL for (int a = 0; a < D; ++a) {
          const auto w = s.get(primal, 1 + a, c);
          r[0] -= block.arm(a) * w;
          r[1 + a] = s.value(w_gain) * (r[1 + a] - block.arm(a) * u - block.diagonal() * w);
        }
      }
      UNROLL for (int i = 0; i < In::PRIMALS; ++i) s.put(change, i, c, r[i]);
    }
  }
};

// trial = primal + change
template <int D, int Order>
struct Advance : Space<D, Order> {
  using In = Space<D, Order>;
  FIELDS(primal, change, trial)
  static constexpr int PARTS[SLOTS] = {In::PRIMALS, In::PRIMALS, In::PRIMALS};

  template <class S>
  static PIXEL void run(S& s) {
    for (int c = 0; c < s.channels(); ++c)
      UNROLL for (int i = 0; i < In::PRIMALS; ++i)
        s.put(trial, i, c, s.get(primal, i, c) + s.get(change, i, c));
  }
};

}  // namespace gputv
