// A job, with the method that suits it and the data that all of its tiles reuse.
#pragma once

#include <cmath>

#include "schedule.h"

enum class Method { kSchedule, kSweep, kWalk };

// The methods round differently. The choice depends on which inputs are shared, and not on their
// values in each home, so that changing one home moves no bit of another.
inline Method method_for(const Job& job) {
  for (auto table : {job.buy, job.sell, job.retention, job.draw, job.delivery, job.wear_cost}) {
    if (table.stride != 0) return Method::kWalk;
  }
  // Only the walk handles slopes that differ by home, as they do with marginal costs or several
  // kinks (whose order varies), or that are negative, as they are with a spill price.
  if (job.marginal_costs || job.kinks > 1 || job.spill_limit) return Method::kWalk;
  const Index seen = job.horizon_days * job.steps;
  const bool is_short = job.horizon_days <= 2 && seen <= Schedule::kMostSteps;
  // A schedule's discounted slopes must not underflow.
  if (is_short && std::pow(double{*job.retention.data}, seen) > 1e-200) return Method::kSchedule;
  return job.carried_days == job.days ? Method::kSweep : Method::kWalk;
}

// Returns a number of steps in which every battery of a job can surely be emptied.
inline int steps_to_empty(const Job& job) {
  constexpr int kNever = Schedule::kMostSteps + 1;
  if (job.export_room || job.import_room || !job.capacity || !job.max_discharge) return kNever;
  double most = 0;
  for (Index home = 0; home < job.homes; ++home) {
    const double capacity = *job.capacity.of(home), rate = *job.max_discharge.of(home);
    if (!(capacity >= 0 && rate >= 0)) return kNever;  // Traced values are not checked first.
    if (capacity > 0) most = std::max(most, capacity / rate);
  }
  return most < kNever ? static_cast<int>(1.001 * most) + 1 : kNever;  // With room for rounding.
}

struct Task {
  explicit Task(const Job& job) : job(job), schedules(job.days) {}

  const Job& job;
  Method method = method_for(job);
  int steps_to_empty = ::steps_to_empty(job);
  std::vector<std::shared_ptr<const Schedule>> schedules;
  std::vector<Real> swept_slopes;
};
