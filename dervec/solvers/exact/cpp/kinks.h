// Extra kinks in each step's cost: above some level, imports cost more. A demand charge has one
// level for each billing period, and a feeder's limit has a constant level.
#pragma once

#include <vector>

#include "site.h"

class Kinks {
 public:
  Kinks(const Job& job, const Tile& tile) : job_(job), levels_(job.kinks * job.periods) {
    if (job.kinks) tile.read(job.kink_level, 0, job.kinks * job.periods, levels_.data());
  }

  Real rate(Index kink, Index step) const {
    return job_.kink_rate.data[kink * job_.days * job_.steps + step];
  }
  Row& level(Index kink, Index period) { return levels_[kink * job_.periods + period]; }

  // Writes a step's levels in increasing order, with their rates. An inactive kink is at infinity.
  ALWAYS_INLINE void in_order(Index step, Row* levels, Row* rates) const {
    for (Index kink = 0; kink < job_.kinks; ++kink) {
      Row level = rate(kink, step) > 0 ? level_at(kink, step) : kNoLimit, own = rate(kink, step);
      for (Index below = 0; below < kink; ++below) {
        const Row other = levels[below], other_rate = rates[below];
        levels[below] = smaller(level, other),
        rates[below] = if_less(level, other, own, other_rate);
        own = if_less(level, other, other_rate, own), level = larger(level, other);
      }
      levels[kink] = level, rates[kink] = own;
    }
  }

  // Returns the penalty on a grid flow from the kinks from `first_kink` on, and from any spill.
  ALWAYS_INLINE Row penalty(const Site& site, Index step, const Row& grid, Index first_kink) const {
    Row cost = site.spills ? site.spill_price * larger(-grid - site.spill_limit, 0) : 0;
    for (Index kink = first_kink; kink < job_.kinks; ++kink) {
      cost = cost + rate(kink, step) * larger(grid - level_at(kink, step), 0);
    }
    return cost;
  }

 private:
  const Row& level_at(Index kink, Index step) const {
    return levels_[kink * job_.periods + job_.period.data[step]];
  }

  const Job& job_;
  std::vector<Row> levels_;
};
