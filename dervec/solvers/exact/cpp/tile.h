// A tile is a group of homes that are solved together. Its series are transposed to and from rows.
#pragma once

#include "row.h"

#if defined(__AVX2__)
// A block is 16 bytes of steps from each of kBlockHomes homes. Each register holds two homes.
constexpr int kBlockSteps = 16 / sizeof(Real), kBlockHomes = 2 * kBlockSteps;

ALWAYS_INLINE void transpose_halves(__m256 (&block)[2]) {
  const __m256d first = _mm256_castps_pd(block[0]), second = _mm256_castps_pd(block[1]);
  block[0] = _mm256_castpd_ps(_mm256_unpacklo_pd(first, second));
  block[1] = _mm256_castpd_ps(_mm256_unpackhi_pd(first, second));
}

ALWAYS_INLINE void transpose_halves(__m256 (&block)[4]) {
  __m256 low[] = {_mm256_unpacklo_ps(block[0], block[1]), _mm256_unpacklo_ps(block[2], block[3])};
  __m256 high[] = {_mm256_unpackhi_ps(block[0], block[1]), _mm256_unpackhi_ps(block[2], block[3])};
  transpose_halves(low);
  transpose_halves(high);
  block[0] = low[0], block[1] = low[1], block[2] = high[0], block[3] = high[1];
}

ALWAYS_INLINE void read_block(const Real* const* series, Index step, Row* rows, int lane) {
  __m256 block[kBlockSteps];
  for (int i = 0; i < kBlockSteps; ++i) {
    const auto low = _mm_loadu_ps(reinterpret_cast<const float*>(series[i] + step));
    const auto high = _mm_loadu_ps(reinterpret_cast<const float*>(series[i + kBlockSteps] + step));
    block[i] = _mm256_insertf128_ps(_mm256_castps128_ps256(low), high, 1);
  }
  transpose_halves(block);
  for (int i = 0; i < kBlockSteps; ++i) {
    _mm256_store_ps(reinterpret_cast<float*>(rows[step + i].lanes() + lane), block[i]);
  }
}

ALWAYS_INLINE void write_block(Real* const* series, Index step, const Row* rows, int lane) {
  __m256 block[kBlockSteps];
  for (int i = 0; i < kBlockSteps; ++i) {
    block[i] = _mm256_load_ps(reinterpret_cast<const float*>(rows[step + i].lanes() + lane));
  }
  transpose_halves(block);
  for (int i = 0; i < kBlockSteps; ++i) {
    _mm_storeu_ps(reinterpret_cast<float*>(series[i] + step), _mm256_castps256_ps128(block[i]));
    _mm_storeu_ps(reinterpret_cast<float*>(series[i + kBlockSteps] + step),
                  _mm256_extractf128_ps(block[i], 1));
  }
}
#else
constexpr int kBlockSteps = 1, kBlockHomes = 4;

ALWAYS_INLINE void read_block(const Real* const* series, Index step, Row* rows, int lane) {
  for (int i = 0; i < kBlockHomes; ++i) rows[step].lanes()[lane + i] = series[i][step];
}

ALWAYS_INLINE void write_block(Real* const* series, Index step, const Row* rows, int lane) {
  for (int i = 0; i < kBlockHomes; ++i) series[i][step] = rows[step].lanes()[lane + i];
}
#endif

class Tile {
 public:
  Tile(Index first, Index homes) : first_(first), last_(std::min(first + kLanes, homes) - 1) {}

  // Spare lanes repeat the last home, so they harmlessly write its results again.
  Index home(int lane) const { return std::min(first_ + lane, last_); }

  Row number(Table<const Real> table, Real otherwise = 0) const {
    Row row = otherwise;
    if (table) read(table, 0, 1, &row);
    return row;
  }

  void read(Table<const Real> table, Index first_step, Index steps, Row* rows) const {
    if (table.stride == 0) {
      for (Index step = 0; step < steps; ++step) rows[step] = table.data[first_step + step];
      return;
    }
    for (int lane = 0; lane < kLanes; lane += kBlockHomes) {
      const Real* series[kBlockHomes];
      locate(table, lane, first_step, steps, series);
      Index step = 0;
      for (; step + kBlockSteps <= steps; step += kBlockSteps) read_block(series, step, rows, lane);
      for (; step < steps; ++step) {
        for (int i = 0; i < kBlockHomes; ++i) rows[step].lanes()[lane + i] = series[i][step];
      }
    }
  }

  void write(Table<Real> table, Index first_step, Index steps, const Row* rows) const {
    for (int lane = 0; lane < kLanes; lane += kBlockHomes) {
      Real* series[kBlockHomes];
      locate(table, lane, first_step, steps, series);
      Index step = 0;
      for (; step + kBlockSteps <= steps; step += kBlockSteps)
        write_block(series, step, rows, lane);
      for (; step < steps; ++step) {
        for (int i = 0; i < kBlockHomes; ++i) series[i][step] = rows[step].lanes()[lane + i];
      }
    }
  }

 private:
  // Finds a block's series and prefetches their next steps, because the hardware prefetcher cannot
  // track this many streams.
  template <class Value>
  ALWAYS_INLINE void locate(Table<Value> table, int lane, Index first_step, Index steps,
                            Value** series) const {
    constexpr Index kLine = 64 / sizeof(Real);
    const bool goes_on = first_step + 2 * steps + 2 * kLine < table.stride;
    for (int i = 0; i < kBlockHomes; ++i) {
      series[i] = table.of(home(lane + i)) + first_step;
      if (!goes_on) continue;
      for (Index ahead = kLine; ahead < steps + kLine; ahead += kLine) {
        __builtin_prefetch(series[i] + steps + ahead, 0, 2);
      }
    }
  }

  Index first_, last_;
};

constexpr Index kStretch = 24;  // The most steps processed at once, so that they stay in cache.

// Calls visit(first, count) for each stretch of the steps from `begin` to `end`.
template <class Visit>
ALWAYS_INLINE void in_stretches(Index begin, Index end, Visit visit) {
  for (Index first = begin; first < end; first += kStretch) {
    visit(first, std::min(kStretch, end - first));
  }
}

// A stretch of a series. A series that all homes share is read in place, and a stretch that is
// already loaded is not read again.
class Stretch {
 public:
  void read(const Tile& tile, Table<const Real> table, Index first, Index count) {
    shared_ = table.stride == 0 ? table.data + first : nullptr;
    const Real* const source = table.of(tile.home(0)) + first;
    if (shared_ || (source == source_ && count == count_ && table.stride == stride_)) return;
    source_ = source, count_ = count, stride_ = table.stride;
    tile.read(table, first, count, rows_);
  }
  ALWAYS_INLINE Row operator[](Index i) const { return shared_ ? Row(shared_[i]) : rows_[i]; }

 private:
  const Real *shared_ = nullptr, *source_ = nullptr;
  Index count_ = 0, stride_ = 0;
  Row rows_[kStretch];
};
