// Computes thresholds for one long plan, when all of a tile's homes have the same slopes.
//
// As a function of the value of stored energy, a threshold is a staircase that steps down at the
// slopes of later steps. One backward sweep updates the whole staircase, with a row for each stair.
// Stairs merge once they are equal in every home, as at full or empty, so only a few dozen remain.
#pragma once

#include <cmath>
#include <vector>

#include "edges.h"

class Sweep {
 public:
  // `slopes` and `thresholds` are [steps, segments].
  void run(const Site& site, const Real* slopes, const Edges& edges, Index steps, Row* thresholds) {
    Staircase *later = &staircases_[0], *earlier = &staircases_[1];
    later->make_room(2);
    later->push(0, site.capacity);  // Energy left at the end has no value.
    later->push(kNoLimit, site.reserve);
    const double growth = 1 / static_cast<double>(site.retention.lanes()[0]);
    double gain = 1;  // Multiplying by this makes the slopes of different steps comparable.
    for (Index step = steps - 1; step >= 0; --step, gain *= growth) {
      if (gain > kRescaleAt) {
        gain /= kRescaleAt;
        for (Index i = 0; i < later->end; ++i) later->up_to[i] /= kRescaleAt;
      }
      double worth[2 * kMostLevels];
      for (int k = 0; k < site.segments; ++k) {
        const double slope = slopes[step * site.segments + k];
        worth[k] = slope > 0 ? slope * gain : 0;
      }
      step_back(site, worth, edges, step, *later, *earlier, thresholds + step * site.segments);
      std::swap(later, earlier);
      if (step % kMergeEvery == 0) later->merge_equal();
    }
  }

 private:
  static constexpr double kRescaleAt = 0x1p300;  // A power of two, so rescaling preserves ties.
  static constexpr Index kMergeEvery = 2;

  struct Staircase {
    std::vector<double> up_to;  // The highest value on each stair. The last is infinite.
    std::vector<Row> threshold;
    Index end = 0;

    void make_room(Index stairs) {
      end = 0;
      if (static_cast<Index>(up_to.size()) >= stairs) return;
      up_to.resize(2 * stairs);
      threshold.resize(2 * stairs);
    }
    void push(double value, const Row& row) { up_to[end] = value, threshold[end++] = row; }
    void merge_equal() {
      Index last = 0;
      Row before = threshold[0];
      for (Index i = 1; i < end; ++i) {
        const Row stair = threshold[i];
        last += any_less(stair, before);
        up_to[last] = up_to[i], threshold[last] = before = stair;
      }
      end = last + 1;
    }
  };

  // Reads one step's thresholds from the later staircase, and builds the earlier staircase.
  static void step_back(const Site& site, const double* worth, const Edges& edges, Index step,
                        const Staircase& later, Staircase& earlier, Row* thresholds) {
    const int levels = site.levels;
    earlier.make_room(later.end + site.segments);
    const double* from_value = later.up_to.data();
    const Row* from = later.threshold.data();
    double* to_value = earlier.up_to.data();
    Row* to = earlier.threshold.data();
    const Row growth = site.growth.lanes()[0], reserve = site.reserve, capacity = site.capacity;
    double reached = -1;
    for (int discharges = 0, charges = 0;;) {
      // All values up to the next larger slope have the same best action.
      const bool is_last = discharges == levels && charges == levels;
      const bool discharge_is_next =
          charges == levels ||
          (discharges < levels && worth[discharges] <= worth[levels + charges]);
      const int next = discharge_is_next ? discharges : levels + charges;
      const double limit = is_last ? kNoLimit : worth[next];
      // A segment that is empty in every home changes no action, so it needs no stair. The
      // exception is replanning, since the segment may not be empty under the true load.
      const bool is_empty =
          !is_last && !site.replans && !any_less(edges.at(step, next), edges.at(step, next + 1));
      if (limit > reached && !is_empty) {
        const Row action = edges.at(step, discharges) + edges.at(step, levels + charges);
        while (*from_value <= reached) ++from_value, ++from;
        for (; *from_value < limit; ++from_value, ++from) {
          *to_value++ = *from_value, *to++ = clip((*from - action) * growth, reserve, capacity);
        }
        *to_value++ = reached = limit, *to++ = clip((*from - action) * growth, reserve, capacity);
      }
      if (is_last) break;
      thresholds[next] = is_empty ? Row(next < levels ? kNoLimit : -kNoLimit) : *from;
      ++(discharge_is_next ? discharges : charges);
    }
    earlier.end = to - earlier.threshold.data();
  }

  Staircase staircases_[2];
};
