// A Row holds one number for each home of a tile, and its arithmetic runs in vector registers.
#pragma once

#include <algorithm>
#include <cstring>

#include "job.h"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

// Several vectors per row hide the latency of each instruction.
constexpr int kVectors = 4;
constexpr int kLanes = kVectors * kVectorBytes / sizeof(Real);

using Vector = Real __attribute__((vector_size(kVectorBytes)));

#define ALWAYS_INLINE inline __attribute__((always_inline))

struct Row {
  Vector vectors[kVectors];

  Row() = default;
  ALWAYS_INLINE Row(Real value) {
    for (Vector& vector : vectors) vector = value - Vector{};
  }
  // The default copy moves the struct in narrow pieces, which stalls the next vector load from it.
  ALWAYS_INLINE Row(const Row& other) { *this = other; }
  ALWAYS_INLINE Row& operator=(const Row& other) {
    for (int i = 0; i < kVectors; ++i) vectors[i] = other.vectors[i];
    return *this;
  }
  Real* lanes() { return reinterpret_cast<Real*>(vectors); }
  const Real* lanes() const { return reinterpret_cast<const Real*>(vectors); }
};

template <class Operation, class... Rows>
ALWAYS_INLINE Row each(Operation operation, const Rows&... rows) {
  Row result;
  for (int i = 0; i < kVectors; ++i) result.vectors[i] = operation(rows.vectors[i]...);
  return result;
}

ALWAYS_INLINE Row operator+(const Row& a, const Row& b) {
  return each([](Vector x, Vector y) { return x + y; }, a, b);
}
ALWAYS_INLINE Row operator-(const Row& a, const Row& b) {
  return each([](Vector x, Vector y) { return x - y; }, a, b);
}
ALWAYS_INLINE Row operator*(const Row& a, const Row& b) {
  return each([](Vector x, Vector y) { return x * y; }, a, b);
}
ALWAYS_INLINE Row operator/(const Row& a, const Row& b) {
  return each([](Vector x, Vector y) { return x / y; }, a, b);
}
ALWAYS_INLINE Row operator-(const Row& a) { return 0 - a; }

// In each lane, a < b ? yes : no.
ALWAYS_INLINE Row if_less(const Row& a, const Row& b, const Row& yes, const Row& no) {
  return each([](Vector x, Vector y, Vector u, Vector v) { return x < y ? u : v; }, a, b, yes, no);
}

#if defined(__AVX2__) && !defined(__AVX512F__)
// Intrinsics are used because compilers emit two instructions when one operand is a constant.
ALWAYS_INLINE __m256 larger(__m256 x, __m256 y) { return _mm256_max_ps(x, y); }
ALWAYS_INLINE __m256d larger(__m256d x, __m256d y) { return _mm256_max_pd(x, y); }
ALWAYS_INLINE __m256 smaller(__m256 x, __m256 y) { return _mm256_min_ps(x, y); }
ALWAYS_INLINE __m256d smaller(__m256d x, __m256d y) { return _mm256_min_pd(x, y); }
#else
template <class AnyVector, class = decltype(AnyVector{}[0])>
ALWAYS_INLINE AnyVector larger(AnyVector x, AnyVector y) {
  return x > y ? x : y;
}
ALWAYS_INLINE Vector smaller(Vector x, Vector y) { return x < y ? x : y; }
#endif

ALWAYS_INLINE Row larger(const Row& a, const Row& b) {
  return each([](Vector x, Vector y) { return larger(x, y); }, a, b);
}
ALWAYS_INLINE Row smaller(const Row& a, const Row& b) {
  return each([](Vector x, Vector y) { return smaller(x, y); }, a, b);
}
ALWAYS_INLINE Row clip(const Row& value, const Row& low, const Row& high) {
  return smaller(larger(value, low), high);
}

// Whether a < b in any lane.
ALWAYS_INLINE bool any_less(const Row& a, const Row& b) {
  auto found = a.vectors[0] < b.vectors[0];
  for (int i = 1; i < kVectors; ++i) found |= a.vectors[i] < b.vectors[i];
#if defined(__AVX2__) && !defined(__AVX512F__)
  return _mm256_movemask_epi8(reinterpret_cast<__m256i>(found)) != 0;
#else
  std::uint64_t words[kVectorBytes / 8], any = 0;
  std::memcpy(words, &found, sizeof words);
  for (std::uint64_t word : words) any |= word;
  return any != 0;
#endif
}
