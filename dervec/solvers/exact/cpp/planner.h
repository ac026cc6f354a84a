// Makes optimal plans by the threshold method, which ../__init__.py describes.
//
// The planner first computes the thresholds, by the fastest of three methods that applies. It then
// goes forward in time, filling each segment until the state of charge reaches its threshold.
#pragma once

#include "inputs.h"
#include "sweep.h"
#include "task.h"
#include "walk.h"

// Holds one plan at a time. Each thread has a single planner, so that its memory stays in cache.
class Planner {
 public:
  // Prepares the plan that starts on day `today`. `act` then gives its actions.
  void plan(Task& task, const Site& site, const Inputs& inputs, const Kinks& kinks, Index today) {
    const Job& job = task.job;
    const Index days = std::min(job.horizon_days, job.days - today), steps = days * job.steps;
    first_step_ = today * job.steps, method_ = task.method;
    read_loads(site, inputs, kinks, today, days, job.steps);
    switch (method_) {
      case Method::kSchedule:
        if (!task.schedules[today]) {
          task.schedules[today] = schedule(task, site, inputs, kinks, steps);
        }
        places_ = task.schedules[today]->thresholds.data();
        return task.schedules[today]->run(site, edges_);
      case Method::kSweep:
        if (task.swept_slopes.empty()) {
          task.swept_slopes = shared_slopes(site, inputs, kinks, steps);
        }
        thresholds_.resize(steps * site.segments);
        return sweep_.run(site, task.swept_slopes.data(), edges_, steps, thresholds_.data());
      case Method::kWalk:
        slopes_.resize(steps * site.segments);
        in_stretches(0, steps, [&](Index first, Index count) {
          read_slopes(site, inputs, kinks, first, count, &slopes_[first * site.segments]);
        });
        return walk_.begin(site, slopes_.data(), &edges_, steps);
    }
  }

  const Row* expected_load(Index step) const { return &net_load_[step - first_step_]; }

  // Writes the plan's next `count` actions, and the states after them, and advances `state`. A
  // step's thresholds depend only on later steps, so replanning on the true load only needs to
  // apply them to the `actual` edges.
  void act(const Site& site, Index first, Index count, const Edges* actual, Row& state,
           Row* __restrict actions, Row* __restrict states) const {
    const Edges& edges = actual ? *actual : edges_;
    const Index offset = actual ? first - first_step_ : 0;
    const auto go_forward = [&](const auto levels, auto threshold) {
      Row held = state;
      for (Index i = 0, step = first - first_step_; i < count; ++i, ++step) {
        const Row kept = site.retention * held;
        const auto target = [&](int k) { return threshold(step, k, 2 * levels, kept) - kept; };
        // Thresholds fall as slopes rise, so a segment is used only after those before it.
        Row discharge = 0, charge = 0;
        for (int k = levels - 1; k >= 0; --k) {
          discharge = clip(target(k), edges.at(step - offset, k), discharge);
        }
        for (int k = levels; k < 2 * levels; ++k) {
          charge = clip(target(k), charge, edges.at(step - offset, k + 1));
        }
        const Row action = discharge + charge;
        actions[i] = action;
        states[i] = held = clip(kept + action, 0, site.capacity);
      }
      state = held;
    };
    const auto scheduled = [rows = edges_.rows(), places = places_](Index step, int k, int segments,
                                                                    const Row&) {
      return Schedule::at(rows, places[step * segments + k]);
    };
    const auto swept = [found = thresholds_.data()](Index step, int k, int segments, const Row&) {
      return found[step * segments + k];
    };
    const auto walked = [&](Index step, int k, int, const Row& kept) {
      const Row &low = edges.at(step - offset, k), &high = edges.at(step - offset, k + 1);
      return walk_.threshold(site, step, k, kept + low, kept + high);
    };
    if (method_ == Method::kWalk) return go_forward(site.levels, walked);
    if (method_ == Method::kSweep) return go_forward(site.levels, swept);
    // The usual case has its own loop, which the compiler can unroll.
    if (site.levels == 2) return go_forward(std::integral_constant<int, 2>(), scheduled);
    go_forward(site.levels, scheduled);
  }

 private:
  void read_loads(const Site& site, const Inputs& inputs, const Kinks& kinks, Index today,
                  Index days, Index steps) {
    net_load_.resize(days * steps);
    edges_.begin(site, days * steps);
    for (Index ahead = 0; ahead < days; ++ahead) {
      const Index source = inputs.forecast_day(today, today + ahead) * steps;
      in_stretches(0, steps, [&](Index first, Index count) {
        const Index place = ahead * steps + first;
        inputs.expected_load(source + first, first_step_ + place, count, &net_load_[place]);
        edges_.set(site, kinks, place, first_step_ + place, count, &net_load_[place]);
      });
    }
  }

  void read_slopes(const Site& site, const Inputs& inputs, const Kinks& kinks, Index first,
                   Index count, Row* slopes) const {
    Row buy[kStretch], sell[kStretch];
    inputs.planning_prices(first_step_ + first, count, buy, sell);
    Row kink_levels[kMostKinks], kink_rates[kMostKinks];
    for (Index i = 0; i < count; ++i) {
      if (site.kinks) kinks.in_order(first_step_ + first + i, kink_levels, kink_rates);
      site.find_slopes(buy[i], sell[i], kink_rates, slopes + i * site.segments);
    }
  }

  std::vector<Real> shared_slopes(const Site& site, const Inputs& inputs, const Kinks& kinks,
                                  Index steps) {
    std::vector<Real> shared(steps * site.segments);
    slopes_.resize(kStretch * site.segments);
    in_stretches(0, steps, [&](Index first, Index count) {
      read_slopes(site, inputs, kinks, first, count, slopes_.data());
      for (Index i = 0; i < count * site.segments; ++i) {
        shared[first * site.segments + i] = slopes_[i].lanes()[0];
      }
    });
    return shared;
  }

  std::shared_ptr<const Schedule> schedule(const Task& task, const Site& site, const Inputs& inputs,
                                           const Kinks& kinks, Index steps) {
    const Job& job = task.job;
    const int planned = static_cast<int>(std::min(steps, job.carried_days * job.steps));
    const int shape[] = {planned,    task.steps_to_empty, site.levels,
                         site.kinks, site.has_reserve,    site.limits_depend_on_load};
    key_.assign(reinterpret_cast<const char*>(shape), sizeof shape);
    const auto add_to_key = [&](const Real* values, Index count) {
      key_.append(reinterpret_cast<const char*>(values), count * sizeof(Real));
    };
    for (const Row* row : {&site.retention, &site.draw, &site.delivery, &site.wear_cost}) {
      add_to_key(row->lanes(), 1);
    }
    for (auto prices : {job.buy, job.sell}) add_to_key(prices.data + first_step_, steps);
    if (job.kinks) add_to_key(job.kink_rate.data + first_step_, steps);

    return kept_schedule(key_, [&] {
      const std::vector<Real> slopes = shared_slopes(site, inputs, kinks, steps);
      std::vector<double> worth(slopes.begin(), slopes.end());
      double kept = 1;
      for (Index step = 0; step < steps; ++step, kept *= *job.retention.data) {
        for (int k = 0; k < site.segments; ++k) worth[step * site.segments + k] *= kept;
      }
      return compile_schedule(worth, planned, task.steps_to_empty, site, edges_);
    });
  }

  Method method_ = Method::kWalk;
  Index first_step_ = 0;
  Edges edges_;
  std::vector<Row> net_load_, slopes_, thresholds_;
  const Schedule::Place* places_ = nullptr;
  std::string key_;
  Sweep sweep_;
  Walk walk_;
};
