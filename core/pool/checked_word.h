#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "core/base/check.h"

namespace stillcached {

/// A number of up to 48 bits in the pool, with its check in the same word. So one store changes it,
/// no crash tears it, and damage shows: any flipped bit, and a word of all zeroes or all ones.
/// Thread-safe.
///
/// A `context` is another word that the check covers too.
class CheckedWord {
 public:
  static constexpr int kValueBits = 48;

  std::optional<std::uint64_t> try_load(std::uint64_t context = 0) const {
    const std::uint64_t word = word_;
    const std::uint64_t value = word % (std::uint64_t{1} << kValueBits);
    return word == checked(value, context) ? std::optional(value) : std::nullopt;
  }

  /// Whether it is all zeroes, as in a pool whose format did not have it yet.
  bool is_blank() const { return word_ == 0; }

  /// Every word is examined before a start. One that goes bad later ends the process.
  std::uint64_t load(std::uint64_t context = 0) const {
    const std::optional<std::uint64_t> value = try_load(context);
    if (!value) die("the pool's metadata was damaged while in use; see stillcached check");
    return *value;
  }

  /// Release: whoever sees the number sees what it speaks of.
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
