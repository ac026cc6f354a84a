// The order of a plan's slopes. The choice of edges for each threshold depends on nothing else, so
// homes whose prices differ, as they do in different tiers, can often share a schedule.
#pragma once

#include <numeric>
#include <vector>

#include "site.h"

class SlopeOrder {
 public:
  // `worth` holds one home's slopes, discounted to the first step and floored at zero.
  explicit SlopeOrder(const std::vector<double>& worth) : sorted_(worth.size()) {
    std::iota(sorted_.begin(), sorted_.end(), 0);
    std::sort(sorted_.begin(), sorted_.end(), [&](int a, int b) { return worth[a] < worth[b]; });
    double below = 0;
    for (int slope : sorted_) {
      rises_.push_back(worth[slope] > below);
      below = worth[slope];
    }
  }

  const std::vector<int>& sorted() const { return sorted_; }

  // Whether every home's discounted slopes, floored at zero, are in this order with the same ties.
  bool holds_for(const std::vector<Row>& worth) const {
    if (worth.size() != sorted_.size()) return false;
    Row below = 0, least_rise = kNoLimit;
    for (std::size_t i = 0; i < sorted_.size(); ++i) {
      const Row& value = worth[sorted_[i]];
      if (rises_[i]) {
        least_rise = smaller(least_rise, value - below);
      } else if (any_less(value, below) || any_less(below, value)) {
        return false;
      }
      below = value;
    }
    return !any_less(least_rise, std::numeric_limits<Real>::min());
  }

 private:
  std::vector<int> sorted_;
  std::vector<char> rises_;  // Whether each of `sorted_` is above the one before it.
};
