#pragma once

#include <array>
#include <cstddef>
#include <optional>

#include "core/index/cuckoo/table.h"

namespace stillcached::cuckoo {

/// A series of moves that would free a slot for a key. It is found with no lock held, so it may be
/// out of date by the time it is followed.
class Path {
 public:
  static constexpr int kMaxMoves = 4;

  /// The shortest path, by a breadth-first search of a bounded number of buckets.
  static std::optional<Path> find(const Table& table, const Probe& probe);

  int length() const { return length_; }

  /// Moves the hole backwards, so that no key is ever out of the table. Stops at the first move
  /// that another thread has spoilt, and returns whether there was none.
  bool follow(Table& table) const;

 private:
  struct Move {
    std::size_t bucket;
    int slot;
    Entry entry;
  };

  /// From the hole to the key's own bucket.
  std::array<Move, kMaxMoves> moves_{};
  int length_ = 0;
};

}  // namespace stillcached::cuckoo
