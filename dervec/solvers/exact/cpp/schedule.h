// Computes thresholds for a short horizon, when all of a tile's homes have the same slopes.
//
// Going backward, a threshold follows S = clip((S - U) / retention), where U is the sum of two of
// that step's edges. The choice of edges depends only on prices. So a day's prices are compiled
// once into a schedule of such operations, which every tile reuses.
#pragma once

#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "edges.h"

struct Schedule {
  struct Operation {
    std::uint16_t from, to, discharge_edge, charge_edge;
  };
  static constexpr std::uint16_t kEmpty = 0, kFull = 1;  // Two rows that never change.
  static constexpr Index kMostSteps = 576;               // This keeps row numbers within 16 bits.

  std::vector<Operation> operations;
  std::vector<std::uint16_t> row_of;  // The row that holds each threshold, [steps, segments].
  std::uint16_t rows = 2;

  void run(const Site& site, const Row* edges, std::vector<Row>& storage) const {
    if (storage.size() < rows) storage.resize(rows);
    Row* const row = storage.data();
    row[kEmpty] = site.reserve, row[kFull] = site.capacity;
    const Row growth = site.growth.lanes()[0], reserve = site.reserve, capacity = site.capacity;
    for (const Operation& step : operations) {
      const Row action = edges[step.discharge_edge] + edges[step.charge_edge];
      row[step.to] = clip((row[step.from] - action) * growth, reserve, capacity);
    }
  }
};

// Compiles the operations that give the thresholds of the first `planned` steps. `worth` holds the
// slopes, discounted to the first step so that slopes of different steps are comparable.
inline Schedule compile_schedule(const std::vector<double>& worth, int planned, const Site& site,
                                 const Edges& edges) {
  const int levels = site.levels, segments = site.segments;
  Schedule schedule;
  // Free energy is always stored, so only positive slopes need operations.
  schedule.row_of.assign(planned * segments, Schedule::kFull);
  std::vector<int> sorted, place(planned * segments, -1);
  for (int wanted = 0; wanted < planned * segments; ++wanted) {
    if (worth[wanted] > 0) sorted.push_back(wanted);
  }
  std::sort(sorted.begin(), sorted.end(), [&](int a, int b) { return worth[a] < worth[b]; });
  for (std::size_t i = 0; i < sorted.size(); ++i) place[sorted[i]] = static_cast<int>(i);

  // Thresholds that have used the same edges so far are adjacent in `sorted`, and share a row.
  struct Group {
    int begin, end;
    std::uint16_t row;
    bool is_kept;  // The row holds a finished threshold, so it may not be overwritten.
  };
  std::vector<Group> groups{{0, static_cast<int>(sorted.size()), Schedule::kEmpty, true}}, earlier;
  for (int step = static_cast<int>(worth.size()) / segments - 1; step >= 0; --step) {
    const int first = step * segments;
    for (int wanted = first; step < planned && wanted < first + segments; ++wanted) {
      if (place[wanted] < 0) continue;
      Group& group = *std::partition_point(groups.begin(), groups.end(),
                                           [&](const Group& g) { return g.end <= place[wanted]; });
      schedule.row_of[wanted] = group.row;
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

        Group part{group.begin, static_cast<int>(end - sorted.begin()), group.row, true};
        const bool stays_empty =
            group.row == Schedule::kEmpty && discharges == levels && !site.has_reserve;
        if (!stays_empty) {
          if (group.is_kept || part.end < group.end) part.row = schedule.rows++;
          part.is_kept = false;
          schedule.operations.push_back(
              {group.row, part.row, static_cast<std::uint16_t>(edges.place(step, discharges)),
               static_cast<std::uint16_t>(edges.place(step, levels + charges))});
        }
        earlier.push_back(part);
        group.begin = part.end;
      }
    }
    groups.swap(earlier);
  }
  return schedule;
}

// Caches schedules for each thread, because most tariffs repeat their days and a study uses the
// same prices for many tiles. `key` must hold everything that the schedule depends on.
template <class Compile>
std::shared_ptr<const Schedule> kept_schedule(const std::string& key, Compile compile) {
  constexpr std::size_t kMostBytes = 32 << 20;
  thread_local std::unordered_map<std::string, std::shared_ptr<const Schedule>> known;
  thread_local std::size_t bytes = 0;
  if (bytes > kMostBytes) known.clear(), bytes = 0;
  auto& schedule = known[key];
  if (!schedule) {
    schedule = std::make_shared<Schedule>(compile());
    bytes += key.size() + schedule->operations.capacity() * sizeof(Schedule::Operation);
  }
  return schedule;
}
