#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "server/rights/rights.h"

namespace stillcached {

/// Implements `stats detail`: counts commands by the part of their key before a delimiter.
/// Thread-safe. While it is on, all workers contend for its one lock.
class PrefixStatistics {
 public:
  /// Prefixes beyond this many are not counted.
  static constexpr std::size_t kMaxPrefixes = 65536;

  enum class Use { miss, hit, set, remove };

  explicit PrefixStatistics(std::optional<char> delimiter)
      : delimiter_(delimiter.value_or(':')), is_on_(delimiter.has_value()) {}

  char delimiter() const { return delimiter_; }
  /// The load is relaxed, since the flag does not order any other memory access.
  bool is_on() const { return is_on_.load(std::memory_order_relaxed); }
  void turn_on(bool is_on) { is_on_ = is_on; }

  void count(std::string_view key, Use use);
  void clear();

  /// Returns a line for each prefix of which `rights` may read every key, and END. The text and
  /// binary protocols both send it unchanged.
  std::string dump(const Rights& rights) const;

 private:
  struct Counts {
    std::uint64_t gets = 0;
    std::uint64_t hits = 0;
    std::uint64_t sets = 0;
    std::uint64_t removes = 0;
  };

  const char delimiter_;
  std::atomic<bool> is_on_;
  mutable std::mutex mutex_;
  std::map<std::string, Counts, std::less<>> counts_;
};

}  // namespace stillcached
