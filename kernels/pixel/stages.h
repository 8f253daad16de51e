// Every stage. gputv/_backends/stages holds the array form of each, under the same name.
#pragma once
#include "data.h"
#include "linear.h"
#include "regulariser.h"
#include "repair.h"

// The one list of stages, which every back end reads. EACH_ORDER takes those that differ between TV and
// TGV, ANY_ORDER those that do not, and TGV_ONLY those that TV never runs. Four axes are compiled for TV alone.
#define GPUTV_STAGES(EACH_ORDER, ANY_ORDER, TGV_ONLY) \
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
  TGV_ONLY(ExcessP) \
  ANY_ORDER(ExcessV) \
  TGV_ONLY(PenaltyGradient) \
  TGV_ONLY(Descend) \
  ANY_ORDER(Extremes) \
  ANY_ORDER(Imbalance) \
  ANY_ORDER(LinearP)
