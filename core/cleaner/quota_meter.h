#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include "core/catalog/catalog.h"
#include "core/cleaner/survey.h"

namespace stillcached {

/// With -M, measures how much the Quota may grant: the space that is free or garbage, less what is
/// kept back. For the cleaner's thread.
///
/// At least a sixteenth of the pool is kept back. That covers the extents that the cleaner works
/// in, the room to overwrite the largest value, and the *slack*, which is at least a thirty-second
/// of the pool. The slack ensures that some segment always has that share of garbage. The index is
/// counted at its peak size. The records are counted as if they were packed into segments in the
/// worst way, since overwrites repack them.
///
/// A sparse index can be replaced only when there is room for a second index beside it. While the
/// index is sparse, half of the space that deletes give back is saved for that, so that even a pool
/// that stays full gets the room.
///
/// Tombstones can be dropped only after a full pass over the log. They may take a quarter of the
/// slack. Beyond that, each step of the pass grants new items some room, another quarter of the
/// slack in all, so that no write has to wait for the end of the pass.
class QuotaMeter {
 public:
  QuotaMeter(Catalog& catalog, Surveyor& surveyor) : catalog_(catalog), surveyor_(surveyor) {}

  /// Surveys the log, and publishes the result to the Quota.
  /// Writers are not refused while `may_free_more` says that the cleaner could still make room that
  /// the usage does not show. It is asked last, so that it knows of every write that was measured.
  Survey measure(UnixTime now, const std::function<bool()>& may_free_more);

  /// Whether tombstones take so much room that new items will soon have to wait.
  bool wants_full_pass() const { return wants_full_pass_; }
  /// Whether the quota has next to nothing left.
  bool is_nearly_spent() const { return is_nearly_spent_; }

  /// Returns whether a fresh index fits beside the present one. If it does, that room is taken out
  /// of the quota, so that no writer gets it.
  [[nodiscard]] bool take_room_for_fresh_index();

  /// Call when the oldest segment has been cleaned.
  void note_full_pass_step() { ++full_pass_steps_; }
  /// Call when the usage scan or a prefix sweep has read `bytes` more of the log.
  void note_read(std::size_t bytes) { bytes_read_ += bytes; }

 private:
  std::int64_t unused_bytes();
  std::int64_t save_for_fresh_index(const Survey& survey, std::int64_t returned_bytes);
  std::size_t largest_value_bytes(const Survey& survey);
  bool may_yet_find_more(const Survey& survey);

  Catalog& catalog_;
  Surveyor& surveyor_;
  bool wants_full_pass_ = false;
  bool is_nearly_spent_ = false;
  std::int64_t full_pass_steps_ = 0;  ///< since the last measurement
  std::size_t bytes_read_ = 0;        ///< since the segments' usage was last exact
  std::int64_t returned_before_saving_ = 0;
  std::int64_t fresh_index_lacks_bytes_ = 0;
  std::int64_t tombstone_allowance_ = 0;
};

}  // namespace stillcached
