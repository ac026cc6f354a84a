// The segment edges of every step in a plan's horizon. They depend on the load, not on prices.
// A schedule keeps its own rows after them, in the same array.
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
    size_ = kFixed + steps * in_a_step;
    with_room_for(size_);
    rows_[kLowest] = site.fastest_discharge, rows_[kZero] = 0,
    rows_[kHighest] = site.fastest_charge;
  }

  // Sets the edges of `count` steps, which start at `offset` here and at `first` in the period.
  void set(const Site& site, const Kinks& kinks, Index offset, Index first, Index count,
           const Row* net_load) {
    for (Index i = 0; site.limits_depend_on_load && i < count; ++i) {
      rows_[place(offset + i, 0)] = site.lowest_action(net_load[i]);
      rows_[place(offset + i, site.segments)] = site.highest_action(net_load[i]);
    }
    int level = 1;
    if (site.has_export_limit || site.spills) {
      set_level(site, level++, offset, count,
                [&](Index i) { return -site.spill_limit - net_load[i]; });
    }
    set_level(site, level++, offset, count, [&](Index i) { return -net_load[i]; });
    for (Index i = 0; site.kinks && i < count; ++i) {
      Row kink_levels[kMostKinks], kink_rates[kMostKinks];
      kinks.in_order(first + i, kink_levels, kink_rates);
      for (int kink = 0; kink < site.kinks; ++kink) {
        set_level(site, level + kink, offset + i, 1,
                  [&](Index) { return kink_levels[kink] - net_load[i]; });
      }
    }
  }

  Index place(Index step, int k) const { return first_[k] + step * stride_[k]; }
  const Row& at(Index step, int k) const { return rows_[place(step, k)]; }
  const Row* rows() const { return rows_.data(); }
  Index size() const { return size_; }

  // Returns the edges' array, grown to at least this many rows.
  Row* with_room_for(std::size_t rows) {
    if (rows_.size() < rows) rows_.resize(rows);
    return rows_.data();
  }

 private:
  // Sets the two edges at which a price level begins. flow(i) is the battery's flow that reaches
  // it.
  template <class Flow>
  ALWAYS_INLINE void set_level(const Site& site, int level, Index offset, Index count, Flow flow) {
    Row *discharge = &rows_[place(offset, level)],
        *charge = &rows_[place(offset, site.levels + level)];
    const Row *lowest = &at(offset, 0), *highest = &at(offset, site.segments);
    const Index stride = stride_[level], limit_stride = stride_[0];
    for (Index i = 0; i < count; ++i) {
      const Row needed = flow(i);
      discharge[i * stride] = clip(needed * site.per_delivery, lowest[i * limit_stride], 0);
      charge[i * stride] = clip(needed * site.per_draw, 0, highest[i * limit_stride]);
    }
  }

  enum { kLowest, kZero, kHighest, kFixed };
  Index first_[2 * kMostLevels + 1] = {}, stride_[2 * kMostLevels + 1] = {};
  Index size_ = 0;
  std::vector<Row> rows_;
};
