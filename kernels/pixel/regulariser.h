// The regulariser's resolvent, and its share of the energy and the gap.
#pragma once
#include "stencil.h"

namespace gputv {

// y_test = prox(dual + 2 step K trial - step shift), handed to `use` one channel at a time.
// The first-order factor min(ceiling, floor + radius1 / length) covers TV and Huber's function.
// `weights` multiplies both radii, and the ceiling then follows from `bend`.
#define RESOLVENT step1, step2, radius1, radius2, ceiling, floor, bend, anisotropic
template <int D, int Order, class Stage>
struct DualResolvent : Space<D, Order> {
  using In = Space<D, Order>;
  static constexpr bool COUPLED = true, STAGGERED = Order == 1;  // TGV has no registers for a second pixel

  template <class S, class V>
  static PIXEL void reflect(const S& s, int c, V* k, V* z) {
    apply_k<D, Order>(s, Stage::trial, Stage::trial, 1, c, k);
    UNROLL for (int i = 0; i < In::DUALS; ++i)
      z[i] = s.get(Stage::dual, i, c) + 2 * s.value(i < D ? Stage::step1 : Stage::step2) * k[i];
    if (Order == 1 && s.has(Stage::shift)) {
      UNROLL for (int a = 0; a < D; ++a) z[a] -= s.value(Stage::step1) * s.get(Stage::shift, a, c);
    }
  }

  template <class V>
  struct Pending {
    V k[In::DUALS], z[In::DUALS], first, second;
  };

  template <class S>
  static PIXEL auto begin(const S& s) {
    using V = typename S::V;
    Pending<V> p{};
    // Backwards, so that channel 0 is at hand when `finish` starts.
    for (int c = s.channels() - 1; c >= 0; --c) {
      reflect(s, c, p.k, p.z);
      const bool start = c == s.channels() - 1;  // adding to a zero would cost an instruction
      p.first = start ? dot<D>(p.z, p.z) : p.first + dot<D>(p.z, p.z);
      if constexpr (Order == 2) {
        const V square = dot<In::STRAINS>(p.z + D, p.z + D);
        p.second = start ? square : p.second + square;
      }
    }
    const V radius = mapped(s, Stage::weights, s.value(Stage::radius1));
    V top = spread<V>(s.value(Stage::ceiling));
    if (Order == 1 && s.has(Stage::weights) && s.value(Stage::bend) > 0)
      top = (radius + s.value(Stage::floor) * s.value(Stage::bend)) / (radius + s.value(Stage::bend));
    p.first = least(s.value(Stage::floor) + over_root<S>(radius, p.first), top);
    if constexpr (Order == 2)
      p.second = least(over_root<S>(mapped(s, Stage::weights, s.value(Stage::radius2)), p.second), V{} + 1);
    return p;
  }

  // What component i of z is multiplied by, to give y_test.
  template <class S, class V>
  static PIXEL V factor(const S& s, const Pending<V>& p, int i) {
    if (Order == 1 && s.value(Stage::anisotropic) != 0) {
      const V radius = mapped(s, Stage::weights, s.value(Stage::radius1)), z = p.z[i];
      return least(ROUGH<S> ? over_root<S>(radius, z * z) : radius / magnitude(z), spread<V>(typename S::T(1)));
    }
    return i < D ? p.first : p.second;
  }

  template <class S, class V>
  static PIXEL void finish(S& s, Pending<V> p) {
    for (int c = 0; c < s.channels(); ++c) {
      if (c) reflect(s, c, p.k, p.z);
      Stage::use(s, c, p);
    }
  }

  template <class S>
  static PIXEL void run(S& s) { finish(s, begin(s)); }
};

// Relaxes the primal and the dual, and rescales the dual for steps that grow by `growth`.
template <int D, int Order>
struct DualUpdate : DualResolvent<D, Order, DualUpdate<D, Order>> {
  using In = Space<D, Order>;
  FIELDS(trial, shift, dual, primal, weights)
  SCALARS(RESOLVENT, relaxation, growth)
  static constexpr int PARTS[SLOTS] = {In::PRIMALS, D, In::DUALS, In::PRIMALS, 1};
  static constexpr unsigned MAPS = 1 << weights;
  static constexpr bool FORGIVING = true, HOT = true, LOOKS_BEHIND = false;
  static constexpr unsigned RARE_FIELDS = Order == 1 ? 1 << shift : 0, RARE_VALUES = Order == 1 ? 1 << anisotropic : 0;

  template <class S, class P>
  static PIXEL void use(S& s, int c, const P& p) {
    const auto rho = s.value(relaxation), extra = s.value(growth) * (rho - 1);
    typename S::V x[In::PRIMALS], y[In::DUALS];
    UNROLL for (int i = 0; i < In::PRIMALS; ++i)
      x[i] = s.get(primal, i, c) + rho * (s.get(trial, i, c) - s.get(primal, i, c));
    UNROLL for (int i = 0; i < In::DUALS; ++i) {
      const auto step = s.value(i < D ? step1 : step2);
      const auto f = DualUpdate::factor(s, p, i);
      y[i] = fused(f + extra * (f - 1), p.z[i], s.value(growth) * (rho - 2) * step * p.k[i]);
      if (Order == 1 && s.has(shift)) y[i] -= extra * step * s.get(shift, i, c);
    }
    UNROLL for (int i = 0; i < In::PRIMALS; ++i) s.put(primal, i, c, x[i]);
    UNROLL for (int i = 0; i < In::DUALS; ++i) s.put(dual, i, c, y[i]);
  }
};

// Writes out y_test = (dual_p, dual_q), the dual point that a certificate starts from, and w.
template <int D, int Order>
struct DualCandidate : DualResolvent<D, Order, DualCandidate<D, Order>> {
  using In = Space<D, Order>;
  FIELDS(trial, shift, dual, dual_p, dual_q, primal_w, weights)
  SCALARS(RESOLVENT)
  static constexpr int PARTS[SLOTS] = {In::PRIMALS, D, In::DUALS, D, In::STRAINS, In::W_PARTS, 1};
  static constexpr unsigned MAPS = 1 << weights;

  template <class S, class P>
  static PIXEL void use(S& s, int c, const P& p) {
    typename S::V test[In::DUALS];
    UNROLL for (int i = 0; i < In::DUALS; ++i) test[i] = DualCandidate::factor(s, p, i) * p.z[i];
    UNROLL for (int a = 0; a < D; ++a) s.put(dual_p, a, c, test[a]);
    if constexpr (Order == 2) {
      UNROLL for (int i = 0; i < In::STRAINS; ++i) s.put(dual_q, i, c, test[D + i]);
      UNROLL for (int a = 0; a < D; ++a) s.put(primal_w, a, c, s.get(trial, 1 + a, c));
    }
  }
};

// Reports R(K x), and the Fenchel-Young gap R(K x) + R*(y) - <K x, y> at y = scale (dual_p, dual_q).
// Pixels whose energy exceeds `largest` are left out.
template <int D, int Order>
struct RegulariserGap : Space<D, Order> {
  using In = Space<D, Order>;
  FIELDS(image, primal_w, shift, dual_p, dual_q, weights)
  SCALARS(radius1, radius2, gamma, mu, anisotropic, scale, slack, largest)
  static constexpr int PARTS[SLOTS] = {1, In::W_PARTS, D, D, In::STRAINS, 1};
  static constexpr unsigned MAPS = 1 << weights;
  static constexpr bool COUPLED = true;
  static constexpr Totals REPORTS = Totals::sums;

  template <class S, class V>
  static PIXEL V huber(const S& s, V radius, V length) {
    const V inner = least(length, spread<V>(s.value(gamma)));
    return radius * (length - inner + inner * inner / (2 * s.value(gamma))) + s.value(mu) / 2 * length * length;
  }

  template <class S>
  static PIXEL void run(S& s) {
    using V = typename S::V;
    V first{}, second{}, taxicab{}, pairing{}, dual_square{}, subtracted{};
    for (int c = 0; c < s.channels(); ++c) {
      V k[In::DUALS], y[In::DUALS];
      apply_k<D, Order>(s, image, primal_w, 0, c, k);
      UNROLL for (int a = 0; a < D; ++a) {
        y[a] = s.get(dual_p, a, c);
        if constexpr (Order == 2) {
          subtracted += magnitude(s.get(primal_w, a, c));
        } else if (s.has(shift)) {
          k[a] -= s.get(shift, a, c);
          subtracted += magnitude(s.get(shift, a, c));
        }
        taxicab += magnitude(k[a]);
      }
      if constexpr (Order == 2) {
        UNROLL for (int i = 0; i < In::STRAINS; ++i) y[D + i] = s.get(dual_q, i, c);
        second += dot<In::STRAINS>(k + D, k + D);
      }
      first += dot<D>(k, k);
      dual_square += dot<D>(y, y);
      pairing += dot<In::DUALS>(k, y);
    }
    const V radius = mapped(s, weights, s.value(radius1));
    V energy = radius * (s.value(anisotropic) != 0 ? taxicab : root(first));
    V conjugate{};
    if constexpr (Order == 2) {
      energy += mapped(s, weights, s.value(radius2)) * root(second);
      if (s.has(weights)) pairing = radius > 0 ? pairing : V{};  // the dual that is certified is zero there
    } else if (s.value(gamma) > 0) {
      energy = huber(s, radius, root(first));
      const V y = s.value(scale) * root(dual_square);
      V best = most(y / (radius * (1 / s.value(gamma)) + s.value(mu)), V{});
      if (s.value(mu) > 0) best = most(best, (y - radius) / s.value(mu));
      conjugate = y * best - huber(s, radius, best);
    }
    const V gap = energy + conjugate - s.value(scale) * pairing + s.value(slack) * subtracted;
    s.report(0, energy > s.value(largest) ? V{} : energy);
    s.report(1, energy > s.value(largest) ? V{} : gap);
  }
};

}  // namespace gputv
