// What Python needs besides dervec_run: the XLA FFI handler, and a query for the instruction set.

#include <cstring>

#include "job.h"
#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

namespace {

// `words` is the job without its addresses, and `slots` gives the word for each buffer's address.
ffi::Error run_from_xla(ffi::RemainingArgs inputs, ffi::RemainingRets results,
                        ffi::Span<const Index> words, ffi::Span<const Index> slots) {
  constexpr std::size_t kWords = sizeof(Job) / sizeof(Index);
  if (words.size() != kWords || slots.size() != inputs.size() + results.size()) {
    return ffi::Error::InvalidArgument("dervec's kernel is out of date. Install dervec again.");
  }
  Index filled[kWords];
  std::memcpy(filled, words.begin(), sizeof filled);
  for (std::size_t i = 0; i < slots.size(); ++i) {
    void* data = i < inputs.size()
                     ? inputs.get<ffi::AnyBuffer>(i).value().untyped_data()
                     : results.get<ffi::AnyBuffer>(i - inputs.size()).value()->untyped_data();
    filled[slots[i]] = reinterpret_cast<Index>(data);
  }
  Job job;
  std::memcpy(&job, filled, sizeof job);
  if (dervec_run(&job, 1) == 0) return ffi::Error::Success();
  return ffi::Error(ffi::ErrorCode::kResourceExhausted, "dervec's kernel ran out of memory.");
}

}  // namespace

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(dervec_xla, run_from_xla,
                              ffi::Ffi::Bind()
                                  .RemainingArgs()
                                  .RemainingRets()
                                  .Attr<ffi::Span<const Index>>("words")
                                  .Attr<ffi::Span<const Index>>("slots"));

extern "C" int dervec_job_words() { return sizeof(Job) / sizeof(Index); }

// Returns 0 for the baseline, 1 for AVX2 and 2 for AVX-512.
extern "C" int dervec_widest_vectors() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return 2;
  if (__builtin_cpu_supports("avx2")) return 1;
#endif
  return 0;
}

#pragma GCC visibility pop
