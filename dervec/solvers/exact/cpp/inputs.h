// Reads a tile's loads, forecasts and prices, a stretch of steps at a time.
#pragma once

#include <vector>

#include "site.h"

class Inputs {
 public:
  Inputs(const Job& job, const Tile& tile)
      : job_(job),
        tile_(tile),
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
    tile_.read(job_.load, first, count, net_load);
    if (!nets_pv()) return;
    Stretch pv_yield;
    pv_yield.read(tile_, job_.pv_yield, first, count);
    for (Index i = 0; i < count; ++i) net_load[i] = net_load[i] - pv_kw_ * pv_yield[i];
  }

  // The forecast for some steps of one day. A lagged one copies an earlier day.
  void expected_load(Index first, Index count, Row* net_load) const {
    if (job_.forecast) return tile_.read(job_.forecast, first, count, net_load);
    const Index day = first / job_.steps, lag = job_.forecast_lag_days;
    const Index copied = first - job_.steps * (day < lag ? std::min<Index>(day, 1) : lag);
    if (!job_.load_draws) return true_load(copied, count, net_load);

    tile_.read(job_.load, copied, count, net_load);
    add_error(job_.load_draws, load_error_, least_load_, first, count, net_load);
    if (!nets_pv()) return;
    Row pv_yield[kStretch];
    tile_.read(job_.pv_yield, copied, count, pv_yield);
    add_error(job_.yield_draws, yield_error_, 0, first, count, pv_yield);
    for (Index i = 0; i < count; ++i) net_load[i] = net_load[i] - pv_kw_ * pv_yield[i];
  }

  // Which day's forecast today's plan uses for a later day, as in problem.py.
  Index forecast_day(Index today, Index day) const {
    const Index lag = job_.forecast_lag_days, known = std::min(day, today + lag - 1);
    return lag == 0 ? day : known < lag ? today : known;
  }

  // The listed prices, or what one more kWh adds to a monthly bill.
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

  // One draw serves a whole hour, so that an error level means the same at every step size.
  void add_error(Table<const Real> draws, const Row& size, const Row& least, Index first,
                 Index count, Row* series) const {
    const Index per_hour = job_.steps / 24, first_hour = first / per_hour;
    Row hourly[kStretch];
    tile_.read(draws, first_hour, (first + count - 1) / per_hour - first_hour + 1, hourly);
    const Row* draw = hourly;
    for (Index i = 0, within = first % per_hour; i < count; ++i) {
      series[i] = larger(series[i] + size * *draw, least);
      if (++within == per_hour) within = 0, ++draw;
    }
  }

  const Job& job_;
  const Tile& tile_;
  Row pv_kw_, load_error_, yield_error_, least_load_;
  std::vector<Row> marginal_costs_;
};
