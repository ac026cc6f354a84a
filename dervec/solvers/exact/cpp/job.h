// The kernel's argument. native.py fills it in as 64-bit words, in this order.
#pragma once

#include <cstdint>

using Real = DERVEC_REAL;  // The library is built once for float and once for double.
using Index = std::int64_t;

// An array with homes on the first axis. It is null for an absent input or an unwanted result.
template <class Value>
struct Table {
  Value* data;
  Index stride;  // The distance between homes, or 0 if all homes share one entry.

  explicit operator bool() const { return data != nullptr; }
  Value* of(Index home) const { return data + home * stride; }
};

enum class Control : Index { kIdle, kFollow, kSelfConsumption, kOptimal };

struct Options {
  Index homes, days, steps;  // `steps` is the number in one day.
  Control control;
  Index horizon_days;  // The number of days that a plan covers.
  Index carried_days;  // The number of days that are simulated before the next plan is made.
  Index forecast_lag_days;
  Index on_forecast;       // Whether the forecast replaces the true load.
  Index pv_apart;          // Whether the PV has a meter of its own.
  Index curtails;          // Whether PV is curtailed when a negative price makes it profitable.
  Index buckets;           // A bucket is one tariff period in one billing month.
  Index windows;           // The number of time windows in which a peak is measured.
  Index demand_windows;    // The number of leading windows that have a demand charge.
  Index replans;           // Whether each step is planned again on its true load.
  Index kinks, periods;    // Each kink has a level for each billing period.
  Index seeks_daily_peak;  // Whether the first kink is a demand charge, searched for each day.
  Index threads;
};

struct Job : Options {
  // Series are [homes, days * steps], and energy is in kWh a step.
  Table<const Real> load, pv_yield, forecast, buy, sell, plan, car;
  // One number for each home, as in the Python class Site.
  Table<const Real> capacity, max_charge, max_discharge, retention, draw, delivery;
  Table<const Real> export_limit, export_room, import_room, reserve, wear_cost;
  Table<const Real> spill_limit, spill_price, start, pv_kw;
  // Forecast error: standard normal draws for each hour, and one number for each home.
  Table<const Real> load_draws, yield_draws, load_error, yield_error, least_load;
  // The bill's marginal cost for each of the first four totals, [homes, 4, buckets].
  Table<const Real> marginal_costs;
  Table<const double> billed_buy, billed_sell;
  Table<const std::int32_t> bucket;  // [steps of all days]
  Table<const bool> in_window;       // [windows, steps of all days]
  Table<const Real> kink_level;      // [homes, kinks, periods]
  Table<const Real> kink_rate;       // [kinks, steps of all days]
  Table<const std::int32_t> period;  // [steps of all days]

  Table<Real> action, state, grid, curtailed;
  Table<Real> daily_cost;  // [homes, days]
  Table<double> totals;    // [totals, homes], in the order that ledger.h gives.
};

// Runs jobs that have the same homes, days and steps. Returns 0, or 1 if memory ran out.
extern "C" __attribute__((visibility("default"))) int dervec_run(const Job* jobs, Index count);
