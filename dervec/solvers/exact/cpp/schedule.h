// Computes thresholds for a short horizon, when all of a tile's homes have the same slopes.
//
// Going backward, a threshold follows S = clip((S - U) / retention), where U is the sum of two of
// that step's edges. The choice of edges depends only on prices. So a day's prices are compiled
// once into a schedule of such operations, which every tile reuses.
#pragma once

#include <memory>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include "edges.h"

// Its rows follow the edges in one array, and are named by their distance in bytes from the array's
// start. Finding a row then takes no arithmetic, which would cost as much as the operation.
struct Schedule {
  using Place = std::uint32_t;
  struct Sum {
    Place to, discharge_edge, charge_edge;
  };
  struct Operation {
    Place to, from, action;
  };
  static constexpr Index kMostSteps = 576;  // The number of operations grows with its square.

  explicit Schedule(const Edges& edges) : rows(edges.size()), empty(new_row()), full(new_row()) {}

  Place new_row() { return rows++ * sizeof(Row); }

  template <class AnyRow>
  ALWAYS_INLINE static AnyRow& at(AnyRow* rows, Place place) {
    using Byte = std::conditional_t<std::is_const_v<AnyRow>, const char, char>;
    return *reinterpret_cast<AnyRow*>(reinterpret_cast<Byte*>(rows) + place);
  }

  void run(const Site& site, Edges& edges) const {
    Row* const all = edges.with_room_for(rows);
    const Row growth = site.growth.lanes()[0], reserve = site.reserve, capacity = site.capacity;
    at(all, empty) = reserve, at(all, full) = capacity;
    for (const Sum sum : sums)
      at(all, sum.to) = at(all, sum.discharge_edge) + at(all, sum.charge_edge);
    for (const Operation step : operations) {
      at(all, step.to) =
          clip((at(all, step.from) - at(all, step.action)) * growth, reserve, capacity);
    }
  }

  // Drops the operations that lead to no threshold, such as those before a row is surely full.
  void drop_unused() {
    std::vector<bool> is_used(rows);
    for (Place place : thresholds) is_used[place / sizeof(Row)] = true;
    auto kept = operations.end();
    for (auto step = operations.rbegin(); step != operations.rend(); ++step) {
      if (!is_used[step->to / sizeof(Row)]) continue;
      is_used[step->to / sizeof(Row)] = false;
      is_used[step->from / sizeof(Row)] = true;
      *--kept = *step;
    }
    operations.erase(operations.begin(), kept);
  }

  Index rows;
  Place empty, full;      // Two rows that never change.
  std::vector<Sum> sums;  // The actions that are not simply an edge.
  std::vector<Operation> operations;
  std::vector<Place> thresholds;  // [steps, segments]
};

// Compiles the operations that give the thresholds of the first `planned` steps. `worth` holds the
// slopes, discounted to the first step so that slopes of different steps are comparable. Every
// battery can be emptied in `steps_to_empty` steps.
inline Schedule compile_schedule(const std::vector<double>& worth, int planned, int steps_to_empty,
                                 const Site& site, const Edges& edges) {
  const int levels = site.levels, segments = site.segments;
  Schedule schedule(edges);
  // Free energy is always stored, so only positive slopes need operations.
  schedule.thresholds.assign(planned * segments, schedule.full);
  std::vector<int> sorted, rank(planned * segments, -1);
  for (int wanted = 0; wanted < planned * segments; ++wanted) {
    if (worth[wanted] > 0) sorted.push_back(wanted);
  }
  std::sort(sorted.begin(), sorted.end(), [&](int a, int b) { return worth[a] < worth[b]; });
  for (std::size_t i = 0; i < sorted.size(); ++i) rank[sorted[i]] = static_cast<int>(i);

  // Returns the row of the action that fills so many of a step's segments of each kind.
  const auto action = [&](int step, int discharges, int charges) {
    const Schedule::Place down = edges.place(step, discharges) * sizeof(Row);
    const Schedule::Place up = edges.place(step, levels + charges) * sizeof(Row);
    if (charges == 0 || discharges == levels) return charges == 0 ? down : up;
    auto& sums = schedule.sums;
    if (sums.empty() || sums.back().discharge_edge != down || sums.back().charge_edge != up) {
      sums.push_back({schedule.new_row(), down, up});
    }
    return sums.back().to;
  };

  // Thresholds that have used the same edges so far are adjacent in `sorted`, and share a row.
  struct Group {
    int begin, end;
    Schedule::Place row;
    bool is_kept;  // The row is constant or holds a finished threshold, so it may not be
                   // overwritten.
    int to_fill;   // The row is surely full after this many more discharges at full power.
  };
  std::vector<Group> earlier;
  std::vector<Group> groups{
      {0, static_cast<int>(sorted.size()), schedule.empty, true, steps_to_empty}};
  for (int step = static_cast<int>(worth.size()) / segments - 1; step >= 0; --step) {
    const int first = step * segments;
    for (int wanted = first; step < planned && wanted < first + segments; ++wanted) {
      if (rank[wanted] < 0) continue;
      Group& group = *std::partition_point(groups.begin(), groups.end(),
                                           [&](const Group& g) { return g.end <= rank[wanted]; });
      schedule.thresholds[wanted] = group.row;
      group.is_kept = true;
    }

    const double *discharge = &worth[first], *charge = discharge + levels;
    int discharges = 0, charges = 0;  // The numbers of segments with a slope below `value`.
    earlier.clear();
    for (Group group : groups) {
      while (group.begin < group.end && sorted[group.end - 1] >= first) --group.end;
      while (group.begin < group.end) {
        while (sorted[group.begin] >= first) ++group.begin;  // These thresholds are finished.
        const double value = worth[sorted[group.begin]];
        while (discharges < levels && discharge[discharges] < value) ++discharges;
        while (charges < levels && charge[charges] < value) ++charges;
        double limit = discharges < levels ? discharge[discharges] : kNoLimit;
        if (charges < levels) limit = std::min(limit, charge[charges]);
        const auto end =
            std::partition_point(sorted.begin() + group.begin + 1, sorted.begin() + group.end,
                                 [&](int wanted) { return worth[wanted] <= limit; });

        // Going backward, a discharge raises the threshold, and a charge may lower it again.
        const int to_fill = charges ? steps_to_empty : std::max(group.to_fill - !discharges, 0);
        Group part{group.begin, static_cast<int>(end - sorted.begin()), group.row, true, to_fill};
        group.begin = part.end;
        const bool stays_empty =
            group.row == schedule.empty && discharges == levels && !site.has_reserve;
        if (to_fill == 0) {
          part.row = schedule.full;
        } else if (!stays_empty) {
          if (group.is_kept || part.end < group.end) part.row = schedule.new_row();
          part.is_kept = false;
          schedule.operations.push_back({part.row, group.row, action(step, discharges, charges)});
        }
        if (!earlier.empty() && earlier.back().row == part.row) {
          earlier.back().end = part.end;
        } else {
          earlier.push_back(part);
        }
      }
    }
    groups.swap(earlier);
  }
  schedule.drop_unused();
  return schedule;
}

// Caches schedules, because most tariffs repeat their days and a study uses the same prices for
// many tiles. `key` must hold everything that the schedule depends on.
template <class Compile>
std::shared_ptr<const Schedule> kept_schedule(const std::string& key, Compile compile) {
  constexpr std::size_t kMostBytes = 64 << 20;
  // It is never destroyed, since another thread may still be solving when the process exits.
  static struct Cache {
    std::shared_mutex mutex;
    std::unordered_map<std::string, std::shared_ptr<const Schedule>> known;
    std::size_t bytes = 0;
  }& cache = *new Cache;
  {
    const std::shared_lock reading(cache.mutex);
    if (const auto found = cache.known.find(key); found != cache.known.end()) return found->second;
  }
  auto schedule = std::make_shared<const Schedule>(compile());
  const std::unique_lock writing(cache.mutex);
  if (cache.bytes > kMostBytes) cache.known.clear(), cache.bytes = 0;
  // The schedule's other arrays take a few times as much as its key.
  cache.bytes += 4 * key.size() + schedule->operations.capacity() * sizeof(Schedule::Operation);
  return cache.known[key] = schedule;
}
