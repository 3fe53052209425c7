/// Searching and copying for keys and words, which are so short that calling the C library would
/// cost more than the work. Neither touches a byte outside its arguments.
#pragma once

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstring>
#include <string_view>

namespace stillcached::protocol {

/// Returns the position of the first `wanted` in `text`, or the size of `text` if there is none.
inline std::size_t bytes_before(char wanted, std::string_view text) {
#ifdef __SSE2__
  constexpr std::size_t kVectorBytes = sizeof(__m128i);
  if (text.size() < kVectorBytes) {
    std::size_t count = 0;
    while (count < text.size() && text[count] != wanted) ++count;
    return count;
  }
  const auto matches_at = [&](std::size_t offset) {
    const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(&text[offset]));
    const int matches = _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(wanted)));
    return static_cast<unsigned>(matches) << offset;
  };
  // Search the first 32 bytes with two vector loads, which overlap if the text is shorter.
  const std::size_t second = std::min(text.size() - kVectorBytes, kVectorBytes);
  if (const unsigned matches = matches_at(0) | matches_at(second)) return std::countr_zero(matches);
  const std::size_t searched = second + kVectorBytes;
#else
  const std::size_t searched = 0;
#endif
  return std::min(text.find(wanted, searched), text.size());
}

/// The same for the first space or control character below it.
inline std::size_t bytes_before_blank(std::string_view text) {
#ifdef __SSE2__
  constexpr std::size_t kVectorBytes = sizeof(__m128i);
  // The last load overlaps the one before it.
  for (std::size_t end = 0; text.size() >= kVectorBytes;) {
    end = std::min(end + kVectorBytes, text.size());
    const std::size_t offset = end - kVectorBytes;
    const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(&text[offset]));
    const __m128i blanks = _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ')), bytes);
    if (const unsigned matches = _mm_movemask_epi8(blanks))
      return offset + std::countr_zero(matches);
    if (end == text.size()) return end;
  }
#endif
  std::size_t count = 0;
  while (count < text.size() && static_cast<unsigned char>(text[count]) > ' ') ++count;
  return count;
}

/// Returns the end of the copy.
[[gnu::always_inline]] inline char* copy_text(std::string_view text, char* target) {
  const std::size_t bytes = text.size();
  const auto copy_both_ends = [&](std::size_t end_bytes) {
    std::memcpy(target, text.data(), end_bytes);
    std::memcpy(target + bytes - end_bytes, text.data() + bytes - end_bytes, end_bytes);
  };
  if (bytes >= 16 && bytes <= 32) {
    copy_both_ends(16);
  } else if (bytes > 32 && bytes <= 64) {
    copy_both_ends(32);
  } else if (bytes > 0) {
    std::memcpy(target, text.data(), bytes);
  }
  return target + bytes;
}

}  // namespace stillcached::protocol
