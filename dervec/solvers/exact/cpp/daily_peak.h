// Plans one day at a time under one demand charge, given the billing period's peak so far.
//
// A demand charge equals the minimum, over levels p, of the charge on p plus the same rate on all
// imports above p. For a fixed p, that only adds a kink to each step's cost. The day's total is
// convex in p, so a golden-section search finds the best level.
#pragma once

#include "planner.h"

class DailyPeak {
 public:
  DailyPeak(Task& task, const Site& site, const Inputs& inputs, Kinks& kinks, Planner& planner)
      : task_(task),
        job_(task.job),
        site_(site),
        inputs_(inputs),
        kinks_(kinks),
        planner_(planner),
        buy_(job_.steps),
        sell_(job_.steps),
        actions_(job_.steps),
        states_(job_.steps) {
    for (Index period = 0; period < job_.periods; ++period) paid_.push_back(kinks.level(0, period));
  }

  // Searches for the day's best peak level, and leaves the plan for that level in the planner.
  void plan(Index day, const Row& state) {
    day_ = day, first_ = day * job_.steps, start_ = state;
    in_stretches(0, job_.steps, [&](Index i, Index count) {
      inputs_.planning_prices(first_ + i, count, &buy_[i], &sell_[i]);
    });
    planner_.plan(task_, site_, inputs_, kinks_, day);
    peaks_.clear();  // A day has two peaks if a billing period ends within it.
    for (Index step = first_; step < first_ + job_.steps; ++step) {
      if (kinks_.rate(0, step) <= 0) continue;
      const Index period = job_.period.data[step];
      if (peaks_.empty() || peaks_.back().period != period) {
        peaks_.push_back({paid_[period], paid_[period], period, kinks_.rate(0, step)});
      }
      const Row& load = *planner_.expected_load(step);
      Peak& peak = peaks_.back();
      peak.least = larger(peak.least, load + site_.battery_flow(site_.lowest_action(load)));
      peak.most = larger(peak.most, load + site_.battery_flow(site_.highest_action(load)));
    }
    if (!peaks_.empty()) least_cost(0);
  }

  // Raises the peaks that have been paid for to the actual grid flows.
  void pay_for(Index first, Index count, const Row* grid) {
    for (Index i = 0; i < count; ++i) {
      Row& paid = paid_[job_.period.data[first + i]];
      if (kinks_.rate(0, first + i) > 0) paid = larger(paid, grid[i]);
    }
  }

 private:
  struct Peak {
    Row least, most;  // The bounds on the best level.
    Index period;
    Real rate;
  };
  static constexpr int kRounds = 24;  // These narrow the range to 1e-5 of its width.
  static constexpr Real kGolden = 0.6180339887498949;

  // Sets the best levels of the peaks from `which` on, and returns the day's cost at those levels.
  Row least_cost(std::size_t which) {  // NOLINT(misc-no-recursion): it goes two deep at most.
    if (which == peaks_.size()) return cost();
    const Peak& peak = peaks_[which];
    const auto cost_at = [&](const Row& level) {  // NOLINT(misc-no-recursion)
      kinks_.level(0, peak.period) = level;
      return least_cost(which + 1) + peak.rate * (level - peak.least);
    };
    Row low = peak.least, high = peak.most;
    Row best = high - kGolden * (high - low), least = cost_at(best);
    for (int round = 0; round < kRounds; ++round) {
      const Row middle = (low + high) * Real{0.5}, reach = kGolden * (high - low);
      const Row tried = if_less(best, middle, low + reach, high - reach), found = cost_at(tried);
      const Row worse = if_less(found, least, best, tried);
      best = if_less(found, least, tried, best), least = smaller(found, least);
      low = if_less(worse, best, worse, low), high = if_less(best, worse, worse, high);
    }
    return cost_at(if_less(least, cost_at(peak.least), best, peak.least));
  }

  Row cost() {
    planner_.plan(task_, site_, inputs_, kinks_, day_);
    Row state = start_, total = 0;
    planner_.act(site_, first_, job_.steps, nullptr, state, actions_.data(), states_.data());
    for (Index i = 0; i < job_.steps; ++i) {
      const Row flow = *planner_.expected_load(first_ + i) + site_.battery_flow(actions_[i]);
      const Row grid = larger(flow, -site_.export_limit);
      total = total +
              (energy_cost(grid, buy_[i], sell_[i]) - site_.wear_cost * smaller(actions_[i], 0) +
               kinks_.penalty(site_, first_ + i, grid, 0));
    }
    return total;
  }

  Task& task_;
  const Job& job_;
  const Site& site_;
  const Inputs& inputs_;
  Kinks& kinks_;
  Planner& planner_;
  std::vector<Row> buy_, sell_, actions_, states_, paid_;
  std::vector<Peak> peaks_;
  Index day_ = 0, first_ = 0;
  Row start_ = 0;
};
