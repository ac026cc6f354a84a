// A tile's batteries and rules, and the cost of one step. This mirrors problem.py and flows.py.
#pragma once

#include <limits>

#include "tile.h"

constexpr Real kNoLimit = std::numeric_limits<Real>::infinity();

// A step's cost is convex and piecewise linear in the grid flow. Each piece is a price level: PV
// above the export limit (if any), then exports, imports, and imports above each kink. Each level
// gives the action one discharging and one charging segment. Segment k runs from edge k to edge k +
// 1. The discharging segments come first, so edge number `levels` is zero.
constexpr int kMostKinks = 6, kMostLevels = 3 + kMostKinks;

struct Site {
  Site(const Job& job, const Tile& tile)
      : capacity(tile.number(job.capacity)),
        reserve(tile.number(job.reserve)),
        retention(tile.number(job.retention, 1)),
        growth(1 / retention),
        draw(tile.number(job.draw, 1)),
        delivery(tile.number(job.delivery, 1)),
        per_draw(1 / draw),
        per_delivery(1 / delivery),
        fastest_charge(tile.number(job.max_charge)),
        fastest_discharge(-tile.number(job.max_discharge)),
        export_limit(tile.number(job.export_limit, kNoLimit)),
        export_room(tile.number(job.export_room, kNoLimit)),
        import_room(tile.number(job.import_room, kNoLimit)),
        wear_cost(tile.number(job.wear_cost)),
        spill_limit(job.spill_limit ? tile.number(job.spill_limit) : export_limit),
        spill_price(tile.number(job.spill_price)),
        has_reserve(job.reserve),
        has_export_limit(job.export_limit),
        spills(job.spill_limit),
        replans(job.replans != 0),
        limits_depend_on_load(job.export_room || job.import_room),
        kinks(static_cast<int>(job.kinks)),
        levels((has_export_limit || spills ? 3 : 2) + kinks),
        segments(2 * levels) {}

  ALWAYS_INLINE Row lowest_action(const Row& net_load) const {
    if (!limits_depend_on_load) return fastest_discharge;
    return clip(-(net_load + export_room) * per_delivery, fastest_discharge, 0);
  }

  ALWAYS_INLINE Row highest_action(const Row& net_load) const {
    if (!limits_depend_on_load) return fastest_charge;
    return clip((import_room - net_load) * per_draw, 0, fastest_charge);
  }

  // Writes a step's slopes, which depend on its prices alone.
  ALWAYS_INLINE void find_slopes(const Row& buy, const Row& sell, const Row* kink_rates,
                                 Row* slopes) const {
    int level = 0;
    const auto add_level = [&](const Row& price) {
      slopes[level] = price * delivery - wear_cost;
      slopes[levels + level] = price * draw;
      ++level;
    };
    if (has_export_limit || spills) add_level(-spill_price);
    add_level(sell);
    add_level(buy);
    Row price = buy;
    for (int kink = 0; kink < kinks; ++kink) add_level(price = price + kink_rates[kink]);
  }

  // Returns the feasible action that is nearest to the planned one, and advances `state`.
  ALWAYS_INLINE Row cut_back(const Row& planned, const Row& net_load, Row& state) const {
    const Row kept = retention * state, fitting = clip(planned, reserve - kept, capacity - kept);
    const Row action = clip(fitting, lowest_action(net_load), highest_action(net_load));
    state = clip(kept + action, 0, capacity);
    return action;
  }

  // Returns the energy that flows from the house into the battery's inverter.
  ALWAYS_INLINE Row battery_flow(const Row& action) const {
    return action * if_less(0, action, draw, delivery);
  }

  Row capacity, reserve, retention, growth, draw, delivery, per_draw, per_delivery;
  Row fastest_charge, fastest_discharge, export_limit, export_room, import_room, wear_cost;
  Row spill_limit, spill_price;  // Curtailed PV is treated as a spill at a price of zero.
  bool has_reserve, has_export_limit, spills, replans, limits_depend_on_load;
  int kinks, levels, segments;
};

ALWAYS_INLINE Row energy_cost(const Row& grid, const Row& buy, const Row& sell) {
  return grid * if_less(0, grid, buy, sell);
}

// Returns the grid flow after curtailing as much surplus PV as negative prices make profitable.
inline Row curtailed_for_price(const Site& site, const Row& grid, const Row& with_no_surplus,
                               const Row& buy, const Row& sell, bool may_import) {
  const Row most = larger(smaller(with_no_surplus, site.import_room), grid);
  const Row unsold = if_less(sell, 0, clip(0, grid, most), grid);
  if (!may_import) return unsold;
  const Row cheaper =
      if_less(energy_cost(most, buy, sell), energy_cost(unsold, buy, sell), most, unsold);
  return if_less(buy, 0, cheaper, unsold);
}
