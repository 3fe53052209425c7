/// Allocates and frees the memory of index engines. In the pool, an engine gets arrays that grow by
/// whole extents.
///
/// The extent table records which array each extent belongs to, and where in it. So an engine
/// persists only its arrays' ids, and a crash cannot leak an extent: after a restart, the arrays
/// that the engine does not open are freed.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <vector>

#include "core/base/anonymous_memory.h"
#include "core/base/epochs.h"
#include "core/pool/free_extents.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Never zero, and below 2^21. No two arrays of a pool have the same id at one time.
using ArrayId = std::uint32_t;

/// A growable array of bytes in the pool. Its bytes never move, and are contiguous only within one
/// extent. Thread-safe; owned by its IndexSpace.
class ExtentArray {
 public:
  ExtentArray(ArrayId id, const Pool& pool)
      : id_(id),
        extent_shift_(pool.extent_shift()),
        starts_(pool.extent_count() * sizeof(std::byte*)) {}

  ArrayId id() const { return id_; }
  std::size_t size_bytes() const { return extent_count_ << extent_shift_; }

  /// Requires that the caller has observed, with at least acquire order, that the array has grown
  /// to include `offset`.
  std::byte* at(std::size_t offset) const {
    const std::size_t within = offset & ((std::size_t{1} << extent_shift_) - 1);
    return starts_.as<std::byte*>()[offset >> extent_shift_] + within;
  }

 private:
  friend class IndexSpace;

  const ArrayId id_;
  const int extent_shift_;
  AnonymousMemory starts_;
  std::atomic<std::size_t> extent_count_{0};
  bool is_outgoing_ = false;  ///< see IndexSpace::mark_outgoing
};

/// Owns the index's arrays, and delays freeing them until no reader can be using them.
///
/// Thread-safe. No lock is held across a cache-line flush, so a stalled thread delays only its own
/// array.
class IndexSpace {
 public:
  enum class Growth { grown, no_extent_now, over_share };

  IndexSpace(const Pool& pool, FreeExtents& free_extents, Epochs& epochs);

  std::size_t extent_bytes() const { return pool_.extent_bytes(); }
  WhenFull when_full() const { return free_extents_.when_full(); }
  std::size_t used_bytes() const { return used_extents_ * extent_bytes(); }
  /// The part of `used_bytes` that belongs to an engine that is being replaced.
  std::size_t outgoing_bytes() const { return outgoing_bytes_; }
  /// The most that the index may take, called its share: two thirds of the pool. That is more than
  /// a pool full of the smallest items needs.
  std::size_t share_bytes() const { return pool_.extent_count() * 2 / 3 * extent_bytes(); }
  /// The most that one table in memory may take: more than a pool of the smallest items needs.
  std::size_t memory_limit_bytes() const { return 4 * pool_.budget_bytes(); }

  /// The size of the last table in DRAM, so that a rebuild can start at that size instead of
  /// growing step by step. Capped at the present size of the log.
  std::size_t last_table_bytes() const;
  void note_table_bytes(std::size_t bytes) { pool_.root().index_table_bytes = bytes; }

  /// Creates an empty array. The pool has no record of it until it first grows.
  ExtentArray& create();

  /// Opens an array from before the restart. Throws IndexDamage if the pool has none with that id.
  ExtentArray& open(ArrayId id);

  /// Adds one extent of zeroes, durably. One thread at a time grows a given array.
  [[nodiscard]] Growth grow(ExtentArray& array);

  /// Frees the last extent, durably. Requires that no thread can reach it, and that nobody grows
  /// the array meanwhile.
  void shrink(ExtentArray& array);

  /// Schedules an array to be freed. Requires that the engine's durable state does not name it and
  /// that no new reader can reach it. The object and its bytes stay valid until the epochs that are
  /// open at the call have ended.
  void retire(ExtentArray& array);

  /// Schedules an object in DRAM to be freed in the same way.
  void retire(std::shared_ptr<void> object);

  /// Frees the retired arrays and objects that no reader can still be using. Returns whether any
  /// others are still waiting.
  bool free_retired();

  /// Marks all existing arrays as outgoing: they belong to an engine that is being replaced and
  /// will not resize them again. They do not count towards the new engine's share of the pool.
  void mark_outgoing();
  /// Undoes `mark_outgoing`, and retires the arrays that were created since.
  void unmark_outgoing();
  void retire_outgoing();

  /// Frees the arrays from before the restart that were not opened. Requires a single thread.
  void free_unopened();

 private:
  struct Retired {
    std::unique_ptr<ExtentArray> array;
    std::shared_ptr<void> object;
    Epochs::Ticket ticket;
  };

  void retire_where(bool is_outgoing);
  void free_extent(ExtentId extent);

  const Pool& pool_;
  FreeExtents& free_extents_;
  Epochs& epochs_;
  std::atomic<std::size_t> used_extents_{0};
  std::atomic<std::size_t> outgoing_bytes_{0};

  std::mutex mutex_;
  ArrayId last_id_ = 0;
  std::map<ArrayId, std::unique_ptr<ExtentArray>> arrays_;
  /// The ids in use, including those of retired arrays until their extents are free. Otherwise a
  /// crash could leave two arrays with the same id in the pool.
  std::set<ArrayId> taken_ids_;
  std::multimap<ArrayId, ExtentId> unopened_;
  std::vector<Retired> retired_;
};

}  // namespace stillcached
