// Makes optimal plans. The method is described in __init__.py, one folder up.
//
// It first finds the thresholds, in whichever of three ways is fastest, and then goes forward
// and fills each segment of each step until the state reaches that segment's threshold.
#pragma once

#include <cmath>

#include "inputs.h"
#include "schedule.h"
#include "sweep.h"
#include "walk.h"

class Planner {
 public:
  // One planner serves all of a thread's tiles, so that its schedules and memory are used again.
  explicit Planner(const Job& job) : job_(job), method_(method_for(job)) {
    if (method_ == Method::kSchedule) schedules_.resize(job.days);
  }

  // Gets ready to give the actions from the start of `today` on.
  void plan(const Site& site, const Inputs& inputs, Index today) {
    const Index days = std::min(job_.horizon_days, job_.days - today), steps = days * job_.steps;
    first_step_ = today * job_.steps;
    read_loads(site, inputs, today, days);
    switch (method_) {
      case Method::kSchedule:
        if (!schedules_[today]) schedules_[today] = schedule(site, inputs, steps);
        row_of_ = schedules_[today]->row_of.data();
        return schedules_[today]->run(site, edges_.rows(), thresholds_);
      case Method::kSweep:
        if (shared_slopes_.empty()) read_shared_slopes(site, inputs, steps);
        thresholds_.resize(steps * site.segments);
        return sweep_.run(site, shared_slopes_.data(), edges_, steps, thresholds_.data());
      case Method::kWalk:
        slopes_.resize(steps * site.segments);
        in_stretches(0, steps, [&](Index first, Index count) {
          read_slopes(site, inputs, first, count, &slopes_[first * site.segments]);
        });
        return walk_.begin(site, slopes_.data(), &edges_, steps);
    }
  }

  const Row* expected_load(Index step) const { return &net_load_[step - first_step_]; }

  // Calls take(i, action, state) for the plan's next steps. `state` moves on with them.
  template <class Take>
  ALWAYS_INLINE void act(const Site& site, Index first, Index count, Row& state, Take take) const {
    const auto go_forward = [&](const auto levels, auto threshold) {
      Row held = state;
      for (Index i = 0, step = first - first_step_; i < count; ++i, ++step) {
        const Row kept = site.retention * held;
        const auto target = [&](int k) { return threshold(step, k, 2 * levels, kept) - kept; };
        // Thresholds fall as slopes rise, so a segment is used only once those before it are.
        Row discharge = 0, charge = 0;
        for (int down = levels - 1, up = levels; down >= 0; --down, ++up) {
          discharge = clip(target(down), edges_.at(step, down), discharge);
          charge = clip(target(up), charge, edges_.at(step, up + 1));
        }
        const Row action = discharge + charge;
        held = clip(kept + action, 0, site.capacity);
        take(i, action, held);
      }
      state = held;
    };
    const Row* const found = thresholds_.data();
    const auto scheduled = [found, row_of = row_of_](Index step, int k, int segments, const Row&) {
      return found[row_of[step * segments + k]];
    };
    const auto swept = [found](Index step, int k, int segments, const Row&) {
      return found[step * segments + k];
    };
    const auto walked = [&](Index step, int k, int, const Row& kept) {
      return walk_.threshold(site, step, k, kept);
    };
    if (method_ == Method::kWalk) return go_forward(site.levels, walked);
    if (method_ == Method::kSweep) return go_forward(site.levels, swept);
    // The usual case gets a loop of its own, which the compiler can unroll.
    if (site.levels == 2) return go_forward(std::integral_constant<int, 2>(), scheduled);
    go_forward(site.levels, scheduled);
  }

 private:
  enum class Method { kSchedule, kSweep, kWalk };

  static Method method_for(const Job& job) {
    for (auto table : {job.buy, job.sell, job.retention, job.draw, job.delivery, job.wear_cost}) {
      if (table.stride != 0) return Method::kWalk;
    }
    if (job.marginal_costs || !job.retention) return Method::kWalk;
    const Index seen = job.horizon_days * job.steps;
    const bool is_short = job.horizon_days <= 2 && seen <= Schedule::kMostSteps;
    // A schedule's discounted slopes must not vanish.
    if (is_short && std::pow(double{*job.retention.data}, seen) > 1e-200) return Method::kSchedule;
    return job.carried_days == job.days ? Method::kSweep : Method::kWalk;
  }

  void read_loads(const Site& site, const Inputs& inputs, Index today, Index days) {
    net_load_.resize(days * job_.steps);
    edges_.begin(site, days * job_.steps);
    for (Index ahead = 0; ahead < days; ++ahead) {
      const Index source = inputs.forecast_day(today, today + ahead) * job_.steps;
      in_stretches(0, job_.steps, [&](Index first, Index count) {
        const Index place = ahead * job_.steps + first;
        inputs.expected_load(source + first, count, &net_load_[place]);
        for (Index step = place; step < place + count; ++step) {
          edges_.set(site, step, net_load_[step]);
        }
      });
    }
  }

  void read_slopes(const Site& site, const Inputs& inputs, Index first, Index count,
                   Row* slopes) const {
    Row buy[kStretch], sell[kStretch];
    inputs.planning_prices(first_step_ + first, count, buy, sell);
    for (Index i = 0; i < count; ++i) site.find_slopes(buy[i], sell[i], slopes + i * site.segments);
  }

  void read_shared_slopes(const Site& site, const Inputs& inputs, Index steps) {
    shared_slopes_.resize(steps * site.segments);
    slopes_.resize(kStretch * site.segments);
    in_stretches(0, steps, [&](Index first, Index count) {
      read_slopes(site, inputs, first, count, slopes_.data());
      for (Index i = 0; i < count * site.segments; ++i) {
        shared_slopes_[first * site.segments + i] = slopes_[i].lanes()[0];
      }
    });
  }

  std::shared_ptr<const Schedule> schedule(const Site& site, const Inputs& inputs, Index steps) {
    read_shared_slopes(site, inputs, steps);
    std::vector<double> worth(shared_slopes_.begin(), shared_slopes_.end());
    double kept = 1;
    for (Index step = 0; step < steps; ++step, kept *= *job_.retention.data) {
      for (int k = 0; k < site.segments; ++k) worth[step * site.segments + k] *= kept;
    }
    const Index planned = std::min(steps, job_.carried_days * job_.steps);
    return schedule_for(worth, static_cast<int>(planned), site, edges_);
  }

  const Job& job_;
  const Method method_;
  Index first_step_ = 0;
  Edges edges_;
  std::vector<Row> net_load_, slopes_, thresholds_;
  std::vector<Real> shared_slopes_;
  std::vector<std::shared_ptr<const Schedule>> schedules_;  // One for each day.
  const std::uint16_t* row_of_ = nullptr;
  Sweep sweep_;
  Walk walk_;
};
