// Runs jobs. Each tile of homes makes one pass over its days to plan, simulate and total them. The
// jobs are interleaved day by day, so that a series that they share is read from memory once.

#include <atomic>
#include <deque>
#include <new>
#include <optional>
#include <system_error>
#include <thread>

#include "daily_peak.h"
#include "ledger.h"

namespace {

// Scratch memory that the jobs on one thread share.
struct Workspace {
  Row net_load[kStretch], actions[kStretch], states[kStretch], grid[kStretch];
  Row sold[kStretch], curtailed[kStretch];
  Stretches last;
  Edges actual;
  Planner planner;
};

class TileRun {
 public:
  TileRun(Task& task, const Tile& tile, Workspace& space)
      : task_(task),
        job_(task.job),
        tile_(tile),
        site_(job_, tile),
        inputs_(job_, tile, space.last),
        kinks_(job_, tile),
        space_(space),
        state_(smaller(tile.number(job_.start), site_.capacity)) {
    if (job_.totals) ledger_.emplace(job_, tile);
    if (job_.seeks_daily_peak) daily_peak_.emplace(task, site_, inputs_, kinks_, space.planner);
  }

  void run_day(Index day) {
    if (job_.control == Control::kOptimal && day % job_.carried_days == 0) {
      if (daily_peak_) {
        daily_peak_->plan(day, state_);
      } else {
        space_.planner.plan(task_, site_, inputs_, kinks_, day);
      }
      planned_state_ = state_;
    }
    Row cost = 0;
    in_stretches(day * job_.steps, (day + 1) * job_.steps, [&](Index first, Index count) {
      const Row* net_load = read_load(first, count);
      act(first, count, net_load);
      find_flows(first, count, net_load);
      if (job_.daily_cost) cost = cost + cost_of_flows(count, net_load);
      keep_stretch(first, count);
    });
    const Index held = day % kStretch;
    const bool is_last = day + 1 == job_.days;
    costs_[held] = cost;
    if (job_.daily_cost && (is_last || held + 1 == kStretch)) {
      tile_.write(job_.daily_cost, day - held, held + 1, costs_);
    }
    if (ledger_ && is_last) ledger_->write();
  }

 private:
  const Row* read_load(Index first, Index count) {
    if (meets_the_forecast() && job_.control == Control::kOptimal) {
      return space_.planner.expected_load(first);
    }
    if (job_.on_forecast) {
      inputs_.expected_load(first, first, count, space_.net_load);
    } else {
      inputs_.true_load(first, count, space_.net_load);
    }
    return space_.net_load;
  }

  bool meets_the_forecast() const { return job_.on_forecast || inputs_.expects_the_truth(); }

  // Finds a stretch's actions, and the states after them, and advances `state_`.
  void act(Index first, Index count, const Row* net_load) {
    Row *const actions = space_.actions, *const states = space_.states;
    switch (job_.control) {
      case Control::kIdle:
        std::fill_n(actions, count, Row(0));
        std::fill_n(states, count, state_);
        return;
      case Control::kFollow:
        tile_.read(job_.plan, first, count, actions);
        break;
      case Control::kSelfConsumption:
        for (Index i = 0; i < count; ++i) {
          actions[i] = -net_load[i] * if_less(0, net_load[i], site_.per_delivery, site_.per_draw);
        }
        break;
      case Control::kOptimal:
        if (job_.replans && !meets_the_forecast()) {
          space_.actual.begin(site_, count);
          space_.actual.set(site_, kinks_, 0, first, count, net_load);
          return space_.planner.act(site_, first, count, &space_.actual, state_, actions, states);
        }
        space_.planner.act(site_, first, count, nullptr, planned_state_, actions, states);
        if (meets_the_forecast() || !site_.limits_depend_on_load) {
          state_ = planned_state_;
          return;
        }
    }
    // These actions were chosen without the true load or state, so they may break a rule.
    Row state = state_;
    for (Index i = 0; i < count; ++i) {
      actions[i] = site_.cut_back(actions[i], net_load[i], state);
      states[i] = state;
    }
    state_ = state;
  }

  void find_flows(Index first, Index count, const Row* net_load) {
    if (job_.daily_cost || job_.curtails) {
      space_.last.buy.read(tile_, job_.buy, first, count);
      space_.last.sell.read(tile_, job_.sell, first, count);
    }
    Row* __restrict const grid = space_.grid;
    for (Index i = 0; i < count; ++i) grid[i] = net_load[i] + site_.battery_flow(space_.actions[i]);
    for (Index i = 0; may_curtail_ && i < count; ++i) {
      const Row uncurtailed = grid[i];
      grid[i] = after_curtailing(first, i, net_load[i], uncurtailed);
      space_.curtailed[i] = grid[i] - uncurtailed;
    }
  }

  // Returns the cost of a stretch at the listed prices, with any wear.
  Row cost_of_flows(Index count, const Row* net_load) const {
    Row cost = 0;
    for (Index i = 0; i < count; ++i) {
      cost = cost + energy_cost(space_.grid[i], space_.last.buy[i], space_.last.sell[i]);
    }
    for (Index i = 0; job_.wear_cost && i < count; ++i) {
      cost = cost - site_.wear_cost * smaller(space_.actions[i], 0);
    }
    // A load that is not finite must show in the cost, even if it was curtailed away.
    for (Index i = 0; may_curtail_ && i < count; ++i) cost = cost + 0 * net_load[i];
    return cost;
  }

  void keep_stretch(Index first, Index count) {
    if (job_.pv_apart) inputs_.pv_output(first, count, space_.sold);
    for (Index i = 0; job_.pv_apart && may_curtail_ && i < count; ++i) {
      const Row pv = space_.sold[i];
      space_.sold[i] = -after_curtailing(first, i, -pv, -pv);
      space_.curtailed[i] = space_.curtailed[i] + (pv - space_.sold[i]);
    }
    if (daily_peak_) daily_peak_->pay_for(first, count, space_.grid);
    if (ledger_) {
      const Row* actions = job_.control == Control::kIdle ? nullptr : space_.actions;
      ledger_->book(first, count, space_.grid, job_.pv_apart ? space_.sold : nullptr, actions);
      if (may_curtail_) ledger_->book_curtailment(count, space_.curtailed);
      const auto penalty = [&](Index i) {
        return kinks_.penalty(site_, first + i, space_.grid[i], job_.seeks_daily_peak);
      };
      if (site_.kinks || site_.spills) ledger_->book_penalty(first, count, penalty);
    }
    if (job_.action) tile_.write(job_.action, first, count, space_.actions);
    if (job_.state) tile_.write(job_.state, first, count, space_.states);
    if (job_.grid) tile_.write(job_.grid, first, count, space_.grid);
    if (job_.curtailed && !may_curtail_) std::fill_n(space_.curtailed, count, Row(0));
    if (job_.curtailed) tile_.write(job_.curtailed, first, count, space_.curtailed);
  }

  // Returns the grid flow in step i of a stretch, after forced and economic curtailment.
  __attribute__((noinline)) Row after_curtailing(Index first, Index i, Row net_load,
                                                 Row grid) const {
    const Row within_limit = larger(grid, -site_.export_limit);
    if (!job_.curtails) return within_limit;
    bool may_import = true;  // False where an import could raise a peak, which costs far more.
    for (Index window = 0; window < job_.demand_windows; ++window) {
      may_import &= !job_.in_window.data[window * job_.days * job_.steps + first + i];
    }
    const Row with_no_surplus = grid + larger(-net_load, 0);
    return curtailed_for_price(site_, within_limit, with_no_surplus, space_.last.buy[i],
                               space_.last.sell[i], may_import);
  }

  Task& task_;
  const Job& job_;
  const Tile& tile_;
  const Site site_;
  const Inputs inputs_;
  Kinks kinks_;
  Workspace& space_;
  const bool may_curtail_ = job_.export_limit || job_.curtails;
  std::optional<Ledger> ledger_;
  std::optional<DailyPeak> daily_peak_;
  Row state_, planned_state_ = 0;  // These differ if the plan breaks a rule on the true load.
  Row costs_[kStretch] = {};       // The daily costs that have not yet been written.
};

void run_tile(std::vector<Task>& tasks, const Tile& tile, Workspace& space) {
  std::deque<TileRun> runs;
  Index turn = 1;  // The days that a job runs at once. It needs the planner until its plan ends.
  for (Task& task : tasks) {
    runs.emplace_back(task, tile, space);
    turn = std::max(turn, task.job.carried_days);
  }
  for (Index first = 0; first < tasks[0].job.days; first += turn) {
    for (TileRun& run : runs) {
      for (Index day = first; day < first + turn; ++day) run.run_day(day);
    }
  }
}

}  // namespace

int dervec_run(const Job* jobs, Index count) {
  std::atomic<Index> next_home{0};
  std::atomic<bool> is_out_of_memory{false};
  const auto take_tiles = [&] {
    try {
      const auto space = std::make_unique<Workspace>();
      std::vector<Task> tasks(jobs, jobs + count);
      for (Index first; (first = next_home.fetch_add(kLanes)) < jobs->homes;) {
        run_tile(tasks, Tile(first, jobs->homes), *space);
      }
    } catch (const std::bad_alloc&) {
      is_out_of_memory = true;
    }
  };
  std::vector<std::thread> others;
  try {
    for (Index n = 1; n < jobs->threads && n * kLanes < jobs->homes; ++n) {
      others.emplace_back(take_tiles);
    }
  } catch (const std::exception&) {
    // If a thread fails to start, the running threads take all the tiles.
  }
  take_tiles();
  for (std::thread& thread : others) thread.join();
  return is_out_of_memory;
}
