// Stages that bring a dual point near its constraints, and measure what violation is left.
// `weights` multiplies each radius, and `confidence` the limits on v.
#pragma once
#include "stencil.h"

namespace gputv {

// dual_p = p - project(p + lean (grad image - primal_w)), for p = E* dual_q and the ball of `radius`.
// Without `image` that is the part of p outside the ball, and at radius 0 it is all of p.
template <int D, int Order>
struct ExcessP : Space<D, Order> {
  FIELDS(dual_q, dual_p, weights, image, primal_w)
  SCALARS(radius, lean)
  static constexpr int PARTS[SLOTS] = {Space<D, 2>::STRAINS, D, 1, 1, D};
  static constexpr unsigned MAPS = 1 << weights, RARE_FIELDS = 1 << image;
  static constexpr bool COUPLED = true, STAGGERED = true, WIDE = true;

  template <class V>
  struct Pending {
    V own[D], aimed[D], factor;  // -p, the negative of what is projected, and what projects it
  };

  template <class S, class V>
  static PIXEL void gather(const S& s, int c, Pending<V>& p) {
    UNROLL for (int a = 0; a < D; ++a) {
      p.aimed[a] = p.own[a] = strain_divergence<D>(s, dual_q, 0, c, a);
      if (s.has(image))
        p.aimed[a] -= mapped(s, weights, s.value(lean)) * (forward(s, image, 0, c, a) - s.get(primal_w, a, c));
    }
  }

  template <class S>
  static PIXEL auto begin(const S& s) {
    using V = typename S::V;
    Pending<V> p{};
    for (int c = s.channels() - 1; c >= 0; --c) {
      gather(s, c, p);
      p.factor += dot<D>(p.aimed, p.aimed);
    }
    p.factor = s.value(radius) > 0 ? into_ball(p.factor, mapped(s, weights, s.value(radius))) : V{};
    return p;
  }

  template <class S, class P>
  static PIXEL void finish(S& s, P p) {
    for (int c = 0; c < s.channels(); ++c) {
      if (c) gather(s, c, p);
      UNROLL for (int a = 0; a < D; ++a)
        s.put(dual_p, a, c, s.has(image) ? fused(p.factor, p.aimed[a], -p.own[a]) : (p.factor - 1) * p.own[a]);
    }
  }
};

// dual_v = the part of div dual_p that lies outside [low, high].
template <int D, int Order>
struct ExcessV : Space<D, Order> {
  FIELDS(dual_p, dual_v, confidence)
  SCALARS(low, high)
  static constexpr int PARTS[SLOTS] = {D, 1, 1};
  static constexpr unsigned MAPS = 1 << confidence;

  template <class S>
  static PIXEL void run(S& s) {
    for (int c = 0; c < s.channels(); ++c) {
      const auto factor = trust(s, confidence, c);
      s.put(dual_v, 0, c, beyond(divergence<D>(s, dual_p, c), factor * s.value(low), factor * s.value(high)));
    }
  }
};

// dual_p becomes the gradient of (its excess over `radius`)^2 / 2 + share * (excess dual_v)^2 / 2.
template <int D, int Order>
struct PenaltyGradient : Space<D, Order> {
  FIELDS(dual_v, dual_p, weights)
  SCALARS(radius, share)
  static constexpr int PARTS[SLOTS] = {1, D, 1};
  static constexpr unsigned MAPS = 1 << weights;
  static constexpr bool COUPLED = true;

  template <class S>
  static PIXEL void run(S& s) {
    typename S::V square{};
    for (int c = 0; c < s.channels(); ++c)
      UNROLL for (int a = 0; a < D; ++a) square += s.get(dual_p, a, c) * s.get(dual_p, a, c);
    const auto factor = 1 - into_ball(square, mapped(s, weights, s.value(radius)));
    for (int c = 0; c < s.channels(); ++c)
      UNROLL for (int a = 0; a < D; ++a)
        s.put(dual_p, a, c, factor * s.get(dual_p, a, c) - s.value(share) * forward(s, dual_v, 0, c, a));
  }
};

// One accelerated projected gradient step from `origin`, along -E dual_p, within `radius`. The entries
// that alone make up E* q at a zero of `weights` are zero.
template <int D, int Order>
struct Descend : Space<D, Order> {
  FIELDS(dual_p, origin, dual_q, extrapolated, weights)
  SCALARS(step, radius, momentum)
  static constexpr int N = Space<D, 2>::STRAINS;
  static constexpr int PARTS[SLOTS] = {D, N, N, N, 1};
  static constexpr unsigned MAPS = 1 << weights;
  static constexpr bool COUPLED = true, STAGGERED = true, WIDE = true;

  template <class S, class V>
  static PIXEL void stepped(const S& s, int c, V* q) {
    strain<D>(s, dual_p, 0, c, q);
    UNROLL for (int i = 0; i < N; ++i) q[i] = s.get(origin, i, c) - s.value(step) * q[i];
    if (!s.has(weights)) return;
    UNROLL for (int b = 0; b < D; ++b) {
      V others = s.get(weights, 0, 0, next(b));
      UNROLL for (int a = 0; a < D; ++a)
        if (a != b) others += s.behind(a) * s.get(weights, 0, 0, moved(next(b), a, -1));
      others = s.ahead(b) > 0 ? others : V{} + 1;
      UNROLL for (int a = 0; a < D; ++a) q[entry<D>(a, b)] = others > 0 ? q[entry<D>(a, b)] : V{};
    }
  }

  template <class S>
  static PIXEL auto begin(const S& s) {
    Projection<N, typename S::V> q{};
    for (int c = s.channels() - 1; c >= 0; --c) {
      stepped(s, c, q.parts);
      q.factor += dot<N>(q.parts, q.parts);
    }
    q.factor = into_ball(q.factor, mapped(s, weights, s.value(radius)));
    return q;
  }

  template <class S, class P>
  static PIXEL void finish(S& s, P q) {
    for (int c = 0; c < s.channels(); ++c) {
      if (c) stepped(s, c, q.parts);
      UNROLL for (int i = 0; i < N; ++i) {
        const auto now = q.factor * q.parts[i];
        s.put(extrapolated, i, c, now + s.value(momentum) * (now - s.get(dual_q, i, c)));
        s.put(dual_q, i, c, now);
      }
    }
  }
};

// Reports the largest |dual_p|^2, dual_v and -dual_v, each in units of its map.
template <int D, int Order>
struct Extremes : Space<D, Order> {
  FIELDS(dual_p, dual_v, weights, confidence)
  static constexpr int PARTS[SLOTS] = {D, 1, 1, 1};
  static constexpr unsigned MAPS = 1 << weights | 1 << confidence;
  static constexpr bool COUPLED = true;
  static constexpr Totals REPORTS = Totals::maxima;

  template <class S>
  static PIXEL void run(S& s) {
    typename S::V square{};
    for (int c = 0; c < s.channels(); ++c) {
      UNROLL for (int a = 0; a < D; ++a) square += s.get(dual_p, a, c) * s.get(dual_p, a, c);
      const auto v = per_map(s, confidence, s.get(dual_v, 0, c), c);
      s.report(1, v);
      s.report(2, -v);
    }
    s.report(0, per_map(s, weights, per_map(s, weights, square)));
  }
};

// change = div dual_p - dual_v. Reports its size.
template <int D, int Order>
struct Imbalance : Space<D, Order> {
  FIELDS(dual_p, dual_v, change)
  static constexpr int PARTS[SLOTS] = {D, 1, 1};
  static constexpr Totals REPORTS = Totals::sums;

  template <class S>
  static PIXEL void run(S& s) {
    for (int c = 0; c < s.channels(); ++c) {
      const auto left = divergence<D>(s, dual_p, c) - s.get(dual_v, 0, c);
      s.put(change, 0, c, left);
      s.report(0, magnitude(left));
    }
  }
};

// dual_p = dual + step grad (primal + change), the dual that solves the linear equation. Reports the largest
// |dual_p|^2, the largest square of a component, and that of the part that `change` added, in units of `weights`.
template <int D, int Order>
struct LinearP : Space<D, Order> {
  FIELDS(primal, change, dual, dual_p, weights)
  SCALARS(step)
  static constexpr int PARTS[SLOTS] = {1, 1, D, D, 1};
  static constexpr unsigned MAPS = 1 << weights;
  static constexpr bool COUPLED = true;
  static constexpr Totals REPORTS = Totals::maxima;

  template <class S>
  static PIXEL void run(S& s) {
    typename S::V square{};
    for (int c = 0; c < s.channels(); ++c)
      UNROLL for (int a = 0; a < D; ++a) {
        const auto added = s.value(step) * forward(s, change, 0, c, a);
        const auto p = s.get(dual, a, c) + s.value(step) * forward(s, primal, 0, c, a) + added;
        s.put(dual_p, a, c, p);
        const auto part = per_map(s, weights, p), new_part = per_map(s, weights, added);
        s.report(1, part * part);
        s.report(2, new_part * new_part);
        square += part * part;
      }
    s.report(0, square);
  }
};

}  // namespace gputv
