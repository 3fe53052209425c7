#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

#include "core/base/hash.h"

namespace stillcached::insight {

/// A few counts that are summed together.
template <std::size_t Size>
struct Counts : std::array<double, Size> {
  Counts& operator+=(const Counts& other) {
    std::ranges::transform(*this, other, this->begin(), std::plus());
    return *this;
  }
  Counts operator*(double factor) const {
    Counts product = *this;
    for (double& count : product) count *= factor;
    return product;
  }
};

/// Sums counts by key, for any number of keys, in bounded memory. Not thread-safe.
///
/// When it is full it drops half of its keys by priority sampling (Duffield, Lund and Thorup,
/// 2007). A key with a large share of any count stays as it is. A lesser key stays by chance, and
/// then stands for others like it. So the frequent keys are known, and the sum over any set of
/// keys, such as a prefix, is an unbiased estimate.
template <std::size_t Size>
class KeySummary {
 public:
  static constexpr std::size_t kMostKeys = 1024;

  struct Entry {
    std::string key;
    Counts<Size> own = {};          ///< since the key was last dropped
    Counts<Size> represented = {};  ///< with those of the dropped keys that it stands for
    std::uint32_t samples = 0;      ///< behind `own`

    /// Adds another summary's entry for the same key.
    Entry& operator+=(const Entry& other) {
      key = other.key;
      own += other.own;
      represented += other.represented;
      samples += other.samples;
      return *this;
    }
  };

  /// `counts` are those of one event, which stands for `weight` like it.
  void add(std::string_view key, std::uint64_t hash, const Counts<Size>& counts, double weight) {
    if (entries_.size() == kMostKeys) drop_half();
    Entry& entry = entries_[hash];
    if (entry.samples++ == 0) entry.key = key;
    const Counts<Size> weighted = counts * weight;
    entry.own += weighted;
    entry.represented += weighted;
    totals_ += weighted;
    is_exact_ = is_exact_ && weight == 1;
  }

  bool is_exact() const { return is_exact_; }
  const std::unordered_map<std::uint64_t, Entry>& by_hash() const { return entries_; }

 private:
  double importance_of(const Entry& entry) const {
    double shares = 0;
    for (std::size_t number = 0; number < Size; ++number) {
      if (totals_[number] > 0) shares += entry.represented[number] / totals_[number];
    }
    return shares;
  }

  void drop_half() {
    // The total differs each time, so a key's luck is not the same as before.
    const std::uint64_t seed = hash_bytes(totals_.data(), sizeof(totals_));
    std::vector<std::pair<double, std::uint64_t>> priorities;
    priorities.reserve(entries_.size());
    for (const auto& [hash, entry] : entries_) {
      const double uniform =
          static_cast<double>((hash_bytes(&hash, sizeof(hash), seed) >> 11) + 1) * 0x1p-53;
      priorities.emplace_back(importance_of(entry) / uniform, hash);
    }
    const auto first_dropped = priorities.begin() + kMostKeys / 2;
    std::ranges::nth_element(priorities, first_dropped, std::greater());
    for (auto kept = priorities.begin(); kept != first_dropped; ++kept) {
      Entry& entry = entries_[kept->second];
      entry.represented =
          entry.represented * std::max(1.0, first_dropped->first / importance_of(entry));
    }
    for (auto dropped = first_dropped; dropped != priorities.end(); ++dropped)
      entries_.erase(dropped->second);
    is_exact_ = false;
  }

  std::unordered_map<std::uint64_t, Entry> entries_;
  Counts<Size> totals_ = {};
  bool is_exact_ = true;
};

}  // namespace stillcached::insight
