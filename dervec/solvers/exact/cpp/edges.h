// The segment edges of every step in a plan's horizon. They depend on the load, not on prices.
#pragma once

#include <vector>

#include "kinks.h"

class Edges {
 public:
  // Edges that are the same in every step are stored once, so that a day fits in the L1 cache.
  void begin(const Site& site, Index steps) {
    const int ends = site.limits_depend_on_load ? 2 : 0, in_a_step = site.segments - 2 + ends;
    for (int k = 0, next = kFixed; k <= site.segments; ++k) {
      const int fixed = k == 0 ? kLowest : k == site.segments ? kHighest : kZero;
      const bool is_fixed = k == site.levels || (fixed != kZero && ends == 0);
      first_[k] = is_fixed ? fixed : next++;
      stride_[k] = is_fixed ? 0 : in_a_step;
    }
    rows_.resize(kFixed + steps * in_a_step);
    rows_[kLowest] = site.fastest_discharge, rows_[kZero] = 0,
    rows_[kHighest] = site.fastest_charge;
  }

  // Sets the edges of `count` steps, which start at `offset` here and at `first` in the period.
  void set(const Site& site, const Kinks& kinks, Index offset, Index first, Index count,
           const Row* net_load) {
    Row kink_levels[kMostKinks], kink_rates[kMostKinks];
    for (Index i = 0; i < count; ++i) {
      if (site.kinks) kinks.in_order(first + i, kink_levels, kink_rates);
      set_step(site, offset + i, net_load[i], kink_levels);
    }
  }

  Index place(Index step, int k) const { return first_[k] + step * stride_[k]; }
  const Row& at(Index step, int k) const { return rows_[place(step, k)]; }
  const Row* rows() const { return rows_.data(); }

 private:
  ALWAYS_INLINE void set_step(const Site& site, Index step, const Row& net_load,
                              const Row* kink_levels) {
    const Row lowest = site.lowest_action(net_load), highest = site.highest_action(net_load);
    if (site.limits_depend_on_load) {
      rows_[place(step, 0)] = lowest, rows_[place(step, site.segments)] = highest;
    }
    int level = 0;
    const auto next_level_from = [&](const Row& grid) {
      const Row flow = grid - net_load;
      ++level;
      rows_[place(step, level)] = clip(flow * site.per_delivery, lowest, 0);
      rows_[place(step, site.levels + level)] = clip(flow * site.per_draw, 0, highest);
    };
    if (site.has_export_limit || site.spills) next_level_from(-site.spill_limit);
    next_level_from(0);
    for (int kink = 0; kink < site.kinks; ++kink) next_level_from(kink_levels[kink]);
  }

  enum { kLowest, kZero, kHighest, kFixed };
  Index first_[2 * kMostLevels + 1] = {}, stride_[2 * kMostLevels + 1] = {};
  std::vector<Row> rows_;
};
