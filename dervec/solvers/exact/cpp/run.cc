// Runs a job: each tile of homes goes through its days once, to plan, carry out and total.

#include <atomic>
#include <new>
#include <optional>
#include <system_error>
#include <thread>

#include "ledger.h"
#include "planner.h"

namespace {

class TileRun {
 public:
  TileRun(const Job& job, Index first_home, Planner& planner)
      : job_(job),
        tile_(first_home, job.homes),
        site_(job, tile_),
        inputs_(job, tile_),
        planner_(planner),
        state_(smaller(tile_.number(job.start), site_.capacity)) {
    if (job.totals) ledger_.emplace(job, tile_);
  }

  void run() {
    Row costs[kStretch];
    in_stretches(0, job_.days, [&](Index first_day, Index days) {
      for (Index i = 0; i < days; ++i) costs[i] = run_day(first_day + i);
      if (job_.daily_cost) tile_.write(job_.daily_cost, first_day, days, costs);
    });
    if (ledger_) ledger_->write();
  }

 private:
  Row run_day(Index day) {
    if (job_.control == Control::kOptimal && day % job_.carried_days == 0) {
      planner_.plan(site_, inputs_, day);
      planned_state_ = state_;
    }
    Row cost = 0;
    in_stretches(day * job_.steps, (day + 1) * job_.steps, [&](Index first, Index count) {
      cost = cost + run_stretch(first, count, read_load(first, count));
      keep_stretch(first, count);
    });
    return cost;
  }

  const Row* read_load(Index first, Index count) {
    if (meets_the_forecast() && job_.control == Control::kOptimal) {
      return planner_.expected_load(first);
    }
    if (job_.on_forecast) {
      inputs_.expected_load(first, count, net_load_);
    } else {
      inputs_.true_load(first, count, net_load_);
    }
    return net_load_;
  }

  bool meets_the_forecast() const { return job_.on_forecast || inputs_.expects_the_truth(); }

  // Calls take(i, action, state) for each step.
  template <class Take>
  ALWAYS_INLINE void act(Index first, Index count, const Row* net_load, Take take) {
    if (job_.control == Control::kOptimal) {
      if (meets_the_forecast() || !site_.limits_depend_on_load) {
        return planner_.act(site_, first, count, state_, take);
      }
      const auto note = [&](Index i, const Row& action, const Row&) { actions_[i] = action; };
      planner_.act(site_, first, count, planned_state_, note);
    }
    if (job_.control == Control::kFollow) tile_.read(job_.plan, first, count, actions_);
    for (Index i = 0; job_.control == Control::kSelfConsumption && i < count; ++i) {
      actions_[i] = -net_load[i] * if_less(0, net_load[i], site_.per_delivery, site_.per_draw);
    }
    Row state = state_;
    for (Index i = 0; i < count; ++i) {
      const bool is_idle = job_.control == Control::kIdle;
      const Row action = is_idle ? Row(0) : site_.cut_back(actions_[i], net_load[i], state);
      take(i, action, state);
    }
    state_ = state;
  }

  // Works out the flows, and returns their cost at the listed prices.
  __attribute__((flatten)) Row run_stretch(Index first, Index count, const Row* net_load) {
    const bool is_priced(job_.daily_cost), has_wear(job_.wear_cost), may_curtail = may_curtail_;
    const bool keeps_flows = job_.totals || job_.action || job_.grid, keeps_state(job_.state);
    if (is_priced || job_.curtails) {
      buy_.read(tile_, job_.buy, first, count);
      sell_.read(tile_, job_.sell, first, count);
    }
    Row cost = 0;
    act(first, count, net_load, [&](Index i, const Row& action, const Row& state) {
      Row grid = net_load[i] + site_.battery_flow(action);
      if (may_curtail) {
        cost = cost + 0 * grid;  // A load that is not finite must show in the cost.
        const Row uncurtailed = grid;
        grid = after_curtailing(first, i, net_load[i], uncurtailed);
        curtailed_[i] = grid - uncurtailed;
      }
      if (is_priced) cost = cost + energy_cost(grid, buy_[i], sell_[i]);
      if (has_wear) cost = cost - site_.wear_cost * smaller(action, 0);
      if (keeps_flows) actions_[i] = action, grid_[i] = grid;
      if (keeps_state) states_[i] = state;
    });
    return cost;
  }

  void keep_stretch(Index first, Index count) {
    if (job_.pv_apart) inputs_.pv_output(first, count, sold_);
    for (Index i = 0; job_.pv_apart && may_curtail_ && i < count; ++i) {
      const Row pv = sold_[i];
      sold_[i] = -after_curtailing(first, i, -pv, -pv);
      curtailed_[i] = curtailed_[i] + (pv - sold_[i]);
    }
    if (ledger_) {
      const Row* actions = job_.control == Control::kIdle ? nullptr : actions_;
      ledger_->book(first, count, grid_, job_.pv_apart ? sold_ : nullptr, actions);
      if (may_curtail_) ledger_->book_curtailment(count, curtailed_);
    }
    if (job_.action) tile_.write(job_.action, first, count, actions_);
    if (job_.state) tile_.write(job_.state, first, count, states_);
    if (job_.grid) tile_.write(job_.grid, first, count, grid_);
    if (job_.curtailed) tile_.write(job_.curtailed, first, count, curtailed_);
  }

  // The grid flow in a stretch's step i, once the PV that must or should be is curtailed.
  __attribute__((noinline)) Row after_curtailing(Index first, Index i, Row net_load,
                                                 Row grid) const {
    const Row within_limit = larger(grid, -site_.export_limit);
    if (!job_.curtails) return within_limit;
    bool may_import = true;  // Not where that could raise a peak, which costs far more.
    for (Index window = 0; window < job_.demand_windows; ++window) {
      may_import &= !job_.in_window.data[window * job_.days * job_.steps + first + i];
    }
    const Row with_no_surplus = grid + larger(-net_load, 0);
    return curtailed_for_price(site_, within_limit, with_no_surplus, buy_[i], sell_[i], may_import);
  }

  const Job& job_;
  const Tile tile_;
  const Site site_;
  const Inputs inputs_;
  Planner& planner_;
  const bool may_curtail_ = job_.export_limit || job_.curtails;
  std::optional<Ledger> ledger_;
  Row state_, planned_state_ = 0;  // They differ where a wrong forecast breaks a rule.
  // The stretch in hand.
  Stretch buy_, sell_;
  Row net_load_[kStretch], grid_[kStretch], sold_[kStretch];
  Row actions_[kStretch] = {}, states_[kStretch] = {}, curtailed_[kStretch] = {};
};

}  // namespace

int dervec_run(const Job* job) {
  std::atomic<Index> next_home{0};
  std::atomic<bool> is_out_of_memory{false};
  const auto take_tiles = [&] {
    try {
      Planner planner(*job);
      for (Index first; (first = next_home.fetch_add(kLanes)) < job->homes;) {
        std::make_unique<TileRun>(*job, first, planner)->run();
      }
    } catch (const std::bad_alloc&) {
      is_out_of_memory = true;
    }
  };
  std::vector<std::thread> others;
  try {
    for (Index n = 1; n < job->threads && n * kLanes < job->homes; ++n) {
      others.emplace_back(take_tiles);
    }
  } catch (const std::exception&) {
    // The threads that did start take all the tiles.
  }
  take_tiles();
  for (std::thread& thread : others) thread.join();
  return is_out_of_memory;
}
