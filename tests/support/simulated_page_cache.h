#pragma once

#include <cstdint>
#include <cstring>
#include <functional>
#include <set>

#include "core/pool/page_cache.h"

namespace stillcached::testing {

/// The page cache of a simulated disk. Like the real one it fills each window with zeroes, so a
/// store that prepares bytes which it still needs loses them.
///
/// Set the members only while no other thread uses the pool.
class SimulatedPageCache final : public PageCache {
 public:
  /// Makes the pages of `bytes` count as missing until they are read. Their bytes stay readable.
  void evict(Bytes bytes) {
    for (std::uintptr_t page = first_page(bytes); page < end_page(bytes); ++page)
      missing.insert(page);
  }

  bool holds(Bytes bytes) const override {
    if (on_check) on_check();
    const auto found = missing.lower_bound(first_page(bytes));
    return found == missing.end() || *found >= end_page(bytes);
  }
  std::uint64_t major_faults_of_thread() const override { return major_faults; }
  void finish_reading(Bytes bytes) const override {
    if (!fails_reads)
      missing.erase(missing.lower_bound(first_page(bytes)), missing.lower_bound(end_page(bytes)));
  }

  void prepare_window(std::span<std::byte> window) override {
    std::memset(window.data(), 0, window.size());
    if (on_window) on_window(window);
  }
  void split_folio(const std::byte* address) override {
    if (on_split) on_split(address);
  }

  mutable std::set<std::uintptr_t> missing;
  std::uint64_t major_faults = 0;
  bool fails_reads = false;
  std::function<void()> on_check;
  std::function<void(Bytes)> on_window;
  std::function<void(const std::byte*)> on_split;

 private:
  static std::uintptr_t first_page(Bytes bytes) {
    return reinterpret_cast<std::uintptr_t>(bytes.data()) / kSmallPageBytes;
  }
  static std::uintptr_t end_page(Bytes bytes) { return first_page(bytes.last(1)) + 1; }
};

}  // namespace stillcached::testing
