#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/base/check.h"

namespace stillcached {

/// A hash table of bounded size that gives each key a 16-bit id, so that lists of keys take little
/// room. A key is known only by its hash. Not thread-safe.
template <typename Value>
class SampledKeys {
 public:
  using Id = std::uint16_t;
  /// No key has this id.
  static constexpr Id kNone = 0;

  explicit SampledKeys(std::size_t capacity) : buckets_(capacity, kNone) {
    CHECK(capacity > 0 && capacity < UINT16_MAX);
    entries_.reserve(capacity + 1);
    entries_.emplace_back();
  }

  std::size_t size() const { return size_; }
  std::size_t capacity() const { return buckets_.size(); }
  /// Every id is below this. An unused one has a default value.
  std::size_t id_limit() const { return entries_.size(); }

  Value& operator[](Id id) { return entries_[id].value; }
  std::uint64_t hash_of(Id id) const { return entries_[id].hash; }

  Id find(std::uint64_t hash) const {
    Id id = buckets_[hash % capacity()];
    while (id != kNone && entries_[id].hash != hash) id = entries_[id].next;
    return id;
  }

  /// Requires that the key is new, and that there is room.
  Id add(std::uint64_t hash) {
    CHECK(size_++ < capacity());
    if (first_unused_ == kNone) {
      first_unused_ = static_cast<Id>(entries_.size());
      entries_.emplace_back();
    }
    const Id id = first_unused_;
    Id& bucket = buckets_[hash % capacity()];
    first_unused_ = entries_[id].next;
    entries_[id] = {.hash = hash, .next = bucket};
    return bucket = id;
  }

  void erase(Id id) {
    Id* link = &buckets_[entries_[id].hash % capacity()];
    while (*link != id) link = &entries_[*link].next;
    *link = entries_[id].next;
    entries_[id] = {.next = first_unused_};
    first_unused_ = id;
    --size_;
  }

  void clear() {
    std::ranges::fill(buckets_, kNone);
    entries_.assign(1, {});
    first_unused_ = kNone;
    size_ = 0;
  }

 private:
  struct Entry {
    std::uint64_t hash = 0;
    Id next = kNone;  ///< in its bucket, or among the unused entries
    Value value = {};
  };

  std::vector<Id> buckets_;
  std::vector<Entry> entries_;
  Id first_unused_ = kNone;
  std::size_t size_ = 0;
};

}  // namespace stillcached
