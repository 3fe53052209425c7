#pragma once

#include <cstddef>
#include <cstdint>

#include "core/catalog/catalog.h"
#include "core/cleaner/survey.h"

namespace stillcached {

/// With -M, measures how much the Quota may grant: what is free or garbage, less what is kept back.
/// For the cleaner's thread.
///
/// A sixteenth of the pool is kept back. That has the extents that the cleaner works in, the room
/// to overwrite the largest value, and *slack*, which is at least a thirty-second of the pool. So
/// there is always a segment with that share of garbage. The index counts as its peak size, and
/// the records as if they were packed into segments at their worst, since overwrites repack them.
///
/// A sparse index can be replaced only once there is room for a second. So that a pool which stays
/// full gets there too, half of what deletes give back meanwhile is saved up for that.
///
/// Tombstones go only once the cleaner has been through the whole log. They may take a quarter of
/// the slack. Beyond that, new items get room as that pass goes on, another quarter in all, so none
/// waits for its end.
class QuotaMeter {
 public:
  explicit QuotaMeter(Catalog& catalog) : catalog_(catalog) {}

  /// Surveys the log, and tells the quota.
  Survey measure(UnixTime now);

  /// Whether tombstones are about to hold up new items.
  bool wants_full_pass() const { return wants_full_pass_; }
  /// Whether the quota has next to nothing left.
  bool is_nearly_spent() const { return is_nearly_spent_; }

  /// Whether a fresh index fits beside the present one. If so, no writer gets that room.
  [[nodiscard]] bool take_room_for_fresh_index();

  /// The oldest segment was cleaned.
  void note_full_pass_step() { ++full_pass_steps_; }
  /// The census or a prefix sweep has read this much of the log.
  void note_read(std::size_t bytes) { bytes_read_ += bytes; }

 private:
  std::int64_t unused_bytes();
  std::int64_t save_for_fresh_index(const Survey& survey, std::int64_t returned_bytes);
  std::size_t largest_value_bytes(const Survey& survey);
  bool may_yet_find_more(const Survey& survey);

  Catalog& catalog_;
  bool wants_full_pass_ = false;
  bool is_nearly_spent_ = false;
  std::int64_t full_pass_steps_ = 0;  ///< since the last measurement
  std::size_t bytes_read_ = 0;        ///< since the tallies were last exact
  std::int64_t returned_before_saving_ = 0;
  std::int64_t fresh_index_lacks_bytes_ = 0;
  std::int64_t tombstone_allowance_ = 0;
};

}  // namespace stillcached
