// Every stage. gputv/_backends/stages holds the array form of each, under the same name.
#pragma once
#include "data.h"
#include "linear.h"
#include "regulariser.h"
#include "repair.h"

// The one list of stages, which every back end reads. EACH_ORDER takes those that differ between TV and
// TGV, and ANY_ORDER the others.
#define GPUTV_STAGES(EACH_ORDER, ANY_ORDER) \
  EACH_ORDER(Start) \
  EACH_ORDER(RightHandSide) \
  EACH_ORDER(HalfSweep) \
  EACH_ORDER(Residual) \
  EACH_ORDER(Advance) \
  EACH_ORDER(DualUpdate) \
  EACH_ORDER(DualCandidate) \
  EACH_ORDER(RegulariserGap) \
  ANY_ORDER(DataUpdate) \
  ANY_ORDER(BlurredUpdate) \
  ANY_ORDER(BlurredDual) \
  ANY_ORDER(Candidate) \
  ANY_ORDER(DataGap) \
  ANY_ORDER(Drift) \
  ANY_ORDER(ExcessFlux) \
  ANY_ORDER(ExcessForce) \
  ANY_ORDER(PenaltyGradient) \
  ANY_ORDER(Descend) \
  ANY_ORDER(Extremes) \
  ANY_ORDER(Imbalance) \
  ANY_ORDER(LinearFlux)
