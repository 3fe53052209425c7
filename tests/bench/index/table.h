/// What the in-process benchmarks measure: a concurrent map of 16-byte keys to 16-byte values.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "core/base/hash.h"

namespace stillcached::bench {

using Words = std::array<std::uint64_t, 2>;

struct Operation {
  /// `count` adds one to the key's value, and inserts the key if it must.
  enum class Kind : std::uint8_t { search, insert, update, erase, count };

  Words key() const { return {number, ~std::uint64_t{number}}; }
  /// The first word names the key, so that a search can check what it has found.
  Words value() const { return {number, 1}; }

  std::uint32_t number;
  Kind kind;
};

struct KeyHash {
  std::size_t operator()(const Words& key) const { return hash_bytes(key.data(), sizeof(key)); }
};

inline constexpr std::size_t kMaxBatch = 64;

/// Thread-safe.
class Table {
 public:
  virtual ~Table() = default;

  /// Returns how many operations met their key. A table that can prefetch takes `batch` at a time.
  virtual std::uint64_t run(std::span<const Operation> operations, std::size_t batch) = 0;

  /// Waits until no resize is wanted or under way.
  virtual void settle() {}
  virtual std::uint64_t slot_count() = 0;
  /// Of an engine's index, without the records. Zero for a peer.
  virtual std::uint64_t index_bytes() { return 0; }
};

enum class Rehashing { in_background, in_settle };

/// The table starts at its smallest, and has room for `most_keys`.
std::unique_ptr<Table> make_engine_table(std::string_view engine, std::size_t most_keys,
                                         Rehashing rehashing);
std::unique_ptr<Table> make_libcuckoo_table();
std::unique_ptr<Table> make_tbb_table();

}  // namespace stillcached::bench
