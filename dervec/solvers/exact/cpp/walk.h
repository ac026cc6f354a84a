// Computes thresholds one at a time by walking forward, for any prices and horizon, as in walk.py.
//
// A composition of shifted clips is itself a shifted clip. So a threshold can be written as
// clip(gain * S + shift, low, high), where S is the threshold of a later step. Each further step
// narrows `low` and `high`, and they meet once the battery would have filled or emptied.
#pragma once

#include <vector>

#include "edges.h"

class Walk {
 public:
  // `slopes` is [steps, segments].
  void begin(const Site& site, const Row* slopes, const Edges* edges, Index steps) {
    slopes_ = slopes, edges_ = edges, steps_ = steps;
    dearest_.resize(steps);
    Row dearest = 0;
    for (Index step = steps - 1; step >= 0; --step) {
      dearest = larger(slopes[step * site.segments + site.levels - 1], dearest * site.retention);
      dearest_[step] = dearest;
    }
  }

  // Returns the threshold of segment k. The walk searches only the states from `least` to `most`,
  // which the segment can reach, so that it ends sooner. A threshold that leaves the segment unused
  // is therefore not known exactly, and is returned as plus or minus infinity.
  __attribute__((noinline)) Row threshold(const Site& site, Index step, int k, const Row& least,
                                          const Row& most) const {
    constexpr Real kMostGain = 1e12;  // Past this much self-discharge, later steps do not matter.
    const Row& value = slopes_[step * site.segments + k];
    Row high = clip(site.capacity, least, most);
    Row low = clip(site.reserve, least, most);
    // Free energy is always stored, unless it could take capacity that is needed to avoid a spill.
    if (!site.spills) low = if_less(0, value, low, high);
    Row gain = 1, shift = 0;
    for (Index later = step + 1; later < steps_; ++later) {
      gain = gain * site.growth;
      const Row worth = value * gain;
      // A walk ends once no later discharge earns enough, unless a reserve has to be kept.
      high = site.has_reserve ? if_less(gain, kMostGain, high, low)
                              : if_less(dearest_[later], worth, low, high);
      if (!any_less(low, high)) break;
      const int levels = site.levels;  // The usual case of 2 is compiled without a loop.
      const Row action =
          levels == 2 ? best_action(2, later, worth) : best_action(levels, later, worth);
      shift = shift - gain * action;
      low = clip(shift + gain * site.reserve, low, high);
      high = clip(shift + gain * site.capacity, low, high);
    }
    const Row found = if_less(0, value, low, high);  // Energy left at the end has no value.
    if (k < site.levels) return if_less(found, most, found, kNoLimit);
    return if_less(least, found, found, -kNoLimit);
  }

 private:
  // Returns the action that fills every segment whose slope is strictly below `worth`.
  ALWAYS_INLINE Row best_action(int levels, Index step, const Row& worth) const {
    const Row* slopes = slopes_ + step * 2 * levels;
    Row discharge = edges_->at(step, 0), charge = 0;
    for (int k = 0; k < levels; ++k) {
      discharge = if_less(slopes[k], worth, edges_->at(step, k + 1), discharge);
      charge = if_less(slopes[levels + k], worth, edges_->at(step, levels + k + 1), charge);
    }
    return discharge + charge;
  }

  const Row* slopes_ = nullptr;
  const Edges* edges_ = nullptr;
  Index steps_ = 0;
  std::vector<Row> dearest_;  // The most that a stored kWh can earn from each step on.
};
