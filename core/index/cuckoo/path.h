#pragma once

#include <array>
#include <cstddef>
#include <optional>

#include "core/index/cuckoo/table.h"

namespace stillcached::cuckoo {

/// A cuckoo path: a series of moves of keys to their other buckets that would free a slot for a new
/// key. An insert looks for one when both its buckets are full. The search holds no lock, so the
/// path may be out of date by the time it is followed.
class Path {
 public:
  static constexpr int kMaxMoves = 4;

  /// The shortest path, by a breadth-first search of a bounded number of buckets.
  static std::optional<Path> find(const Table& table, const Probe& probe);

  int length() const { return length_; }

  /// Makes the moves, starting at the free slot, so that no key is ever absent from the table.
  /// Returns false at the first move that another thread's change has made impossible.
  bool follow(Table& table) const;

 private:
  struct Move {
    std::size_t bucket;
    int slot;
    Entry entry;
  };

  /// Ordered from the free slot back to the new key's bucket.
  std::array<Move, kMaxMoves> moves_{};
  int length_ = 0;
};

}  // namespace stillcached::cuckoo
