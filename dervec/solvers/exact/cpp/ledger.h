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
    Row peak_import = peak_import_, peak_export = peak_export_;
    for (Index i = 0; i < count; ++i) {
      const Index step = first + i, bucket = job_.bucket.data[step];
      const Row bought = larger(grid[i], 0), net = sold ? grid[i] - sold[i] : grid[i];
      Sum* const sums = &sums_[kSums * bucket];
      add(bought, job_.billed_buy, step, sums[kImport], sums[kImportCost]);
      add(bought - grid[i], job_.billed_sell, step, sums[kExport], sums[kExportCredit]);
      if (sold) add(sold[i], job_.billed_sell, step, sums[kExport], sums[kExportCredit]);
      if (action) add(larger(-action[i], 0), sums[kDischarged]);
      for (Index window = 0; window < job_.windows; ++window) {
        Row& peak = peaks_[window * job_.buckets + bucket];
        if (job_.in_window.data[window * job_.days * job_.steps + step])
          peak = larger(peak, bought);
      }
      peak_import = larger(peak_import, net), peak_export = larger(peak_export, -net);
    }
    peak_import_ = peak_import, peak_export_ = peak_export;
  }

  void book_penalty(Index step, const Row& cost) {
    add(cost, sums_[kSums * job_.bucket.data[step] + kPenalty]);
  }

  void book_curtailment(Index count, const Row* curtailed) {
    for (Index i = 0; i < count; ++i) add(curtailed[i], curtailed_);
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
        write_lanes(sums_[kSums * bucket + sum].lanes);
      }
    }
    for (const Row& peak : peaks_) write_lanes(peak.lanes());
    write_lanes(curtailed_.lanes);
    write_lanes(peak_import_.lanes());
    write_lanes(peak_export_.lanes());
  }

 private:
  enum { kImport, kExport, kImportCost, kExportCredit, kDischarged, kPenalty, kSums };
  struct alignas(kVectorBytes) Sum {
    double lanes[kLanes] = {};
  };

  ALWAYS_INLINE static void add(const Row& kwh, Sum& sum) {
    for (int lane = 0; lane < kLanes; ++lane) sum.lanes[lane] += kwh.lanes()[lane];
  }

  ALWAYS_INLINE void add(const Row& kwh, Table<const double> prices, Index step,
                         Sum& __restrict energy, Sum& __restrict money) const {
    const auto at = [&](auto price) {
      for (int lane = 0; lane < kLanes; ++lane) {
        const double amount = kwh.lanes()[lane];
        energy.lanes[lane] += amount;
        money.lanes[lane] += amount * price(lane);
      }
    };
    if (prices.stride == 0) return at([shared = prices.data[step]](int) { return shared; });
    at([&](int lane) { return prices.of(tile_.home(lane))[step]; });
  }

  const Job& job_;
  const Tile& tile_;
  std::vector<Sum> sums_;
  std::vector<Row> peaks_;
  Sum curtailed_;
  Row peak_import_ = 0, peak_export_ = 0;
};
