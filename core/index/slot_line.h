/// Searches a cache line of eight one-word slots at once.
#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

// ThreadSanitizer would take a vector load of atomics for a race, so it checks the plain path.
#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__)
#define STILLCACHED_SLOT_LINE_SSE2
#ifdef __has_feature
#if __has_feature(thread_sanitizer)
#undef STILLCACHED_SLOT_LINE_SSE2
#endif
#endif
#endif

#ifdef STILLCACHED_SLOT_LINE_SSE2
#include <emmintrin.h>
#endif

namespace stillcached {

inline constexpr int kSlotsPerLine = 8;

/// Some of a line's slots. Iterating over it yields their positions.
class SlotSet {
 public:
  explicit SlotSet(unsigned bits) : bits_(bits) {}

  unsigned bits() const { return bits_; }
  bool empty() const { return bits_ == 0; }
  int first() const { return std::countr_zero(bits_); }
  /// Uses a lookup because baseline x86-64 has no popcount instruction, so std::popcount would be a
  /// function call.
  int size() const { return nibble_size(bits_ & 15) + nibble_size(bits_ >> 4); }
  SlotSet others() const { return SlotSet(bits_ ^ 0xff); }

  SlotSet begin() const { return *this; }
  static SlotSet end() { return SlotSet(0); }
  int operator*() const { return first(); }
  void operator++() { bits_ &= bits_ - 1; }
  bool operator==(const SlotSet&) const = default;

 private:
  static int nibble_size(unsigned nibble) {
    return static_cast<int>(0x4332322132212110ULL >> nibble * 4 & 15);
  }

  unsigned bits_;
};

/// Returns the slots whose word, shifted right by `Shift`, equals `bits`. The slots are not all
/// read at one instant, so the caller must load a slot again before acting on it. Requires that
/// `line` is aligned to a cache line.
template <int Shift, typename Word>
[[gnu::always_inline]] inline SlotSet slots_with_top_bits(
    const std::array<std::atomic<Word>, kSlotsPerLine>& line, std::uint32_t bits) {
  static_assert(Shift >= 32 && sizeof(Word) == 8);
#ifdef STILLCACHED_SLOT_LINE_SSE2
  const auto* pairs = reinterpret_cast<const float*>(line.data());
  const __m128i wanted = _mm_set1_epi32(static_cast<int>(bits));
  const auto compare_four = [wanted](const float* words) {
    const __m128 high_halves =
        _mm_shuffle_ps(_mm_load_ps(words), _mm_load_ps(words + 4), _MM_SHUFFLE(3, 1, 3, 1));
    const __m128i top_bits = _mm_srli_epi32(_mm_castps_si128(high_halves), Shift - 32);
    return _mm_movemask_ps(_mm_castsi128_ps(_mm_cmpeq_epi32(top_bits, wanted)));
  };
  // x86 neither tears an aligned word nor reorders loads. The fences stop the compiler from
  // reordering these loads too, which every search that looks in two places relies on.
  std::atomic_signal_fence(std::memory_order_seq_cst);
  const unsigned found = compare_four(pairs) | compare_four(pairs + 8) << 4;
  std::atomic_signal_fence(std::memory_order_seq_cst);
#else
  unsigned found = 0;
  for (int position = 0; position < kSlotsPerLine; ++position) {
    const auto word = std::bit_cast<std::uint64_t>(line[position].load());
    found |= unsigned{word >> Shift == bits} << position;
  }
#endif
  return SlotSet(found);
}

}  // namespace stillcached
