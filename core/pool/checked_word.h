#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "core/base/check.h"

namespace stillcached {

/// A number of up to 48 bits in the pool's metadata, with a checksum in the same word. One store
/// changes both, so no crash can tear it. The checksum detects any flipped bit, and a word of all
/// zeroes or all ones. Thread-safe.
///
/// `context` is the value of another word, which the checksum then covers too.
class CheckedWord {
 public:
  static constexpr int kValueBits = 48;

  std::optional<std::uint64_t> try_load(std::uint64_t context = 0) const {
    const std::uint64_t word = word_;
    const std::uint64_t value = word % (std::uint64_t{1} << kValueBits);
    return word == checked(value, context) ? std::optional(value) : std::nullopt;
  }

  /// Whether the word is all zeroes, as in a pool of a format that did not have this field yet.
  bool is_blank() const { return word_ == 0; }

  /// Ends the process if the word is damaged. Every word is checked before a start, so that happens
  /// only if it is damaged while in use.
  std::uint64_t load(std::uint64_t context = 0) const {
    const std::optional<std::uint64_t> value = try_load(context);
    if (!value) die("the pool's metadata was damaged while in use; see stillcached check");
    return *value;
  }

  /// Release: a thread that sees the number also sees the data that the number describes.
  void store(std::uint64_t value, std::uint64_t context = 0) {
    word_.store(checked(value, context), std::memory_order_release);
  }

  operator std::uint64_t() const { return load(); }
  CheckedWord& operator=(std::uint64_t value) {
    store(value);
    return *this;
  }

 private:
  /// The largest prime of 16 bits. No power of two is a multiple of it.
  static constexpr std::uint64_t kModulus = 65521;

  static std::uint64_t checked(std::uint64_t value, std::uint64_t context) {
    return ((value + context % kModulus) % kModulus + 1) << kValueBits | value;
  }

  std::atomic<std::uint64_t> word_;
};
static_assert(sizeof(CheckedWord) == 8);

}  // namespace stillcached
