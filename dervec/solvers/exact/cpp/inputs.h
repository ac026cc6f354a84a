// Reads a tile's loads, forecasts and prices, a stretch of steps at a time.
#pragma once

#include <vector>

#include "site.h"

// The most recently read stretch of each series, which jobs that run together can usually reuse.
struct Stretches {
  Stretch load, pv_yield, load_draws, yield_draws, car, buy, sell;
};

class Inputs {
 public:
  Inputs(const Job& job, const Tile& tile, Stretches& last)
      : job_(job),
        tile_(tile),
        last_(last),
        pv_kw_(tile.number(job.pv_kw)),
        load_error_(tile.number(job.load_error)),
        yield_error_(tile.number(job.yield_error)),
        least_load_(tile.number(job.least_load)) {
    if (!job.marginal_costs) return;
    marginal_costs_.resize(4 * job.buckets);
    tile.read(job.marginal_costs, 0, 4 * job.buckets, marginal_costs_.data());
  }

  bool expects_the_truth() const {
    return !job_.forecast && !job_.load_draws && job_.forecast_lag_days == 0;
  }

  void pv_output(Index first, Index count, Row* pv) const {
    tile_.read(job_.pv_yield, first, count, pv);
    for (Index i = 0; i < count; ++i) pv[i] = pv_kw_ * pv[i];
  }

  void true_load(Index first, Index count, Row* net_load) const {
    less_pv(first, count, net_load);
    add_car(first, count, net_load);
  }

  // Reads the forecast for some steps of one day. The plan applies it to the steps from `used_for`
  // on, so the car's charging is taken from those steps.
  void expected_load(Index first, Index used_for, Index count, Row* net_load) const {
    forecast(first, count, net_load);
    add_car(used_for, count, net_load);
  }

  // Returns the day whose forecast today's plan uses for a later day, as in problem.py.
  Index forecast_day(Index today, Index day) const {
    const Index lag = job_.forecast_lag_days, known = std::min(day, today + lag - 1);
    return lag == 0 ? day : known < lag ? today : known;
  }

  // Reads the listed prices or, given marginal costs, what one more kWh adds to the monthly bill.
  void planning_prices(Index first, Index count, Row* buy, Row* sell) const {
    tile_.read(job_.buy, first, count, buy);
    tile_.read(job_.sell, first, count, sell);
    if (!job_.marginal_costs) return;
    const Index buckets = job_.buckets;
    for (Index i = 0; i < count; ++i) {
      const Row* cost = &marginal_costs_[job_.bucket.data[first + i]];
      buy[i] = larger(cost[0] + cost[2 * buckets] * buy[i], 0);
      sell[i] = clip(-(cost[buckets] + cost[3 * buckets] * sell[i]), 0, buy[i]);
    }
  }

 private:
  bool nets_pv() const { return job_.pv_yield && !job_.pv_apart; }

  void less_pv(Index first, Index count, Row* __restrict net_load) const {
    if (!nets_pv()) return tile_.read(job_.load, first, count, net_load);
    last_.load.read(tile_, job_.load, first, count);
    last_.pv_yield.read(tile_, job_.pv_yield, first, count);
    const Row pv_kw = pv_kw_;
    for (Index i = 0; i < count; ++i) net_load[i] = last_.load[i] - pv_kw * last_.pv_yield[i];
  }

  // A lagged forecast copies an earlier day.
  void forecast(Index first, Index count, Row* __restrict net_load) const {
    if (job_.forecast) return tile_.read(job_.forecast, first, count, net_load);
    const Index day = first / job_.steps, lag = job_.forecast_lag_days;
    const Index copied = first - job_.steps * (day < lag ? std::min<Index>(day, 1) : lag);
    if (!job_.load_draws) return less_pv(copied, count, net_load);

    // One draw covers a whole hour, so that an error level means the same at any resolution.
    const Index per_hour = job_.steps / 24, first_hour = first / per_hour;
    const Index hours = (first + count - 1) / per_hour - first_hour + 1;
    last_.load.read(tile_, job_.load, copied, count);
    last_.pv_yield.read(tile_, job_.pv_yield, copied, count);
    last_.load_draws.read(tile_, job_.load_draws, first_hour, hours);
    last_.yield_draws.read(tile_, job_.yield_draws, first_hour, hours);
    const Row pv_kw = nets_pv() ? pv_kw_ : 0;
    for (Index i = 0, hour = 0, within = first % per_hour; i < count; ++i) {
      const Row load = last_.load[i] + load_error_ * last_.load_draws[hour];
      const Row pv_yield = last_.pv_yield[i] + yield_error_ * last_.yield_draws[hour];
      net_load[i] = larger(load, least_load_) - pv_kw * larger(pv_yield, 0);
      if (++within == per_hour) within = 0, ++hour;
    }
  }

  // A car's charging is known in advance, so it has no forecast error.
  void add_car(Index first, Index count, Row* net_load) const {
    if (!job_.car) return;
    last_.car.read(tile_, job_.car, first, count);
    for (Index i = 0; i < count; ++i) net_load[i] = net_load[i] + last_.car[i];
  }

  const Job& job_;
  const Tile& tile_;
  Stretches& last_;
  Row pv_kw_, load_error_, yield_error_, least_load_;
  std::vector<Row> marginal_costs_;
};
