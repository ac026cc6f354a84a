// Sums a tile's flows into the totals that its bills need, in double precision.
#pragma once

#include <vector>

#include "site.h"

class Ledger {
 public:
  Ledger(const Job& job, const Tile& tile)
      : job_(job), tile_(tile), sums_(kSums * job.buckets), peaks_(job.windows * job.buckets, 0) {}

  // `sold` is PV that is exported through its own meter. `sold` and `action` may be null.
  void book(Index first, Index count, const Row* grid, const Row* sold, const Row* action) {
    in_buckets(first, count, [&](Index bucket, Index begin, Index end) {
      Sum* const sums = &sums_[kSums * bucket];
      if (job_.billed_buy.stride == 0 && job_.billed_sell.stride == 0) {
        add_flows<true>(sums, first, begin, end, grid, sold);
      } else {
        add_flows<false>(sums, first, begin, end, grid, sold);
      }
      const auto discharged = [&](Index i) { return larger(-action[i], 0); };
      if (action) add(sums[kDischarged], begin, end, discharged);
      for (Index window = 0; window < job_.windows; ++window) {
        const bool* const inside = &job_.in_window.data[window * job_.days * job_.steps + first];
        Row peak = peaks_[window * job_.buckets + bucket];
        for (Index i = begin; i < end; ++i) peak = inside[i] ? larger(peak, grid[i]) : peak;
        peaks_[window * job_.buckets + bucket] = peak;
      }
    });
    Row highest = highest_, lowest = lowest_;
    for (Index i = 0; i < count; ++i) {
      const Row net = sold ? grid[i] - sold[i] : grid[i];
      highest = larger(highest, net), lowest = smaller(lowest, net);
    }
    highest_ = highest, lowest_ = lowest;
  }

  // penalty(i) is the cost of step i of the stretch.
  template <class Penalty>
  void book_penalty(Index first, Index count, Penalty penalty) {
    in_buckets(first, count, [&](Index bucket, Index begin, Index end) {
      add(sums_[kSums * bucket + kPenalty], begin, end, penalty);
    });
  }

  void book_curtailment(Index count, const Row* curtailed) {
    add(curtailed_, 0, count, [&](Index i) { return curtailed[i]; });
  }

  // Writes the sums as [sums, buckets], the peaks as [windows, buckets], and then the whole
  // period's curtailment, highest import and highest export.
  void write() const {
    double* out = job_.totals.data;
    const auto write_lanes = [&](const auto* lanes) {
      for (int lane = 0; lane < kLanes; ++lane) out[tile_.home(lane)] = lanes[lane];
      out += job_.homes;
    };
    for (int sum = 0; sum < kSums; ++sum) {
      for (Index bucket = 0; bucket < job_.buckets; ++bucket) {
        write_lanes(sums_[kSums * bucket + sum].lanes());
      }
    }
    for (const Row& peak : peaks_) write_lanes(peak.lanes());
    write_lanes(curtailed_.lanes());
    write_lanes(highest_.lanes());
    write_lanes((-lowest_).lanes());
  }

 private:
  enum { kImport, kExport, kImportCost, kExportCredit, kDischarged, kPenalty, kSums };
  static constexpr int kFlowSums = 4;  // The first four, which the grid flow gives.
  using Doubles = double __attribute__((vector_size(kVectorBytes)));
  static constexpr int kWidth = kVectorBytes / sizeof(double), kParts = kLanes / kWidth;
  struct Sum {
    Doubles parts[kParts] = {};
    const double* lanes() const { return reinterpret_cast<const double*>(parts); }
  };

  ALWAYS_INLINE static Doubles widened(const Row& row, int part) {
    Doubles wide;
    for (int lane = 0; lane < kWidth; ++lane) wide[lane] = row.lanes()[part * kWidth + lane];
    return wide;
  }

  // Calls visit(bucket, begin, end) for each run of steps in one bucket, so that its sums can stay
  // in registers.
  template <class Visit>
  ALWAYS_INLINE void in_buckets(Index first, Index count, Visit visit) const {
    const std::int32_t* const bucket = job_.bucket.data + first;
    for (Index begin = 0, end = 0; begin < count; begin = end) {
      while (end < count && bucket[end] == bucket[begin]) ++end;
      visit(bucket[begin], begin, end);
    }
  }

  template <bool kIsShared>
  ALWAYS_INLINE Doubles price(Table<const double> prices, Index step, int part) const {
    if (kIsShared) return prices.data[step] - Doubles{};
    Doubles own;
    for (int lane = 0; lane < kWidth; ++lane) {
      own[lane] = prices.of(tile_.home(part * kWidth + lane))[step];
    }
    return own;
  }

  // Adds to the flow sums. Two of their parts at a time fill the registers.
  template <bool kSharesPrices>
  void add_flows(Sum* sums, Index first, Index begin, Index end, const Row* grid,
                 const Row* sold) const {
    for (int pair = 0; pair < kParts; pair += 2) {
      Doubles added[2][kFlowSums] = {};
      for (Index i = begin; i < end; ++i) {
        for (int own = 0, part = pair; own < 2; ++own, ++part) {
          const Doubles flow = widened(grid[i], part), bought = larger(flow, Doubles{});
          const Doubles exported = sold ? bought - flow + widened(sold[i], part) : bought - flow;
          added[own][kImport] += bought;
          added[own][kExport] += exported;
          added[own][kImportCost] +=
              bought * price<kSharesPrices>(job_.billed_buy, first + i, part);
          added[own][kExportCredit] +=
              exported * price<kSharesPrices>(job_.billed_sell, first + i, part);
        }
      }
      for (int sum = 0; sum < kFlowSums; ++sum) {
        for (int own = 0; own < 2; ++own) sums[sum].parts[pair + own] += added[own][sum];
      }
    }
  }

  template <class Amount>
  ALWAYS_INLINE static void add(Sum& sum, Index begin, Index end, Amount amount) {
    Sum total = sum;
    for (Index i = begin; i < end; ++i) {
      const Row row = amount(i);
      for (int part = 0; part < kParts; ++part) total.parts[part] += widened(row, part);
    }
    sum = total;
  }

  const Job& job_;
  const Tile& tile_;
  std::vector<Sum> sums_;
  std::vector<Row> peaks_;
  Sum curtailed_;
  Row highest_ = 0, lowest_ = 0;  // The extremes of the net flow.
};
