#pragma once

#include "core/item_reader.h"
#include "core/pending_request.h"

namespace stillcached {

/// The write path: holds a key's lock, so that a command can read the key's item and change it
/// atomically. A command gets one from Batch::lock.
///
/// Not thread-safe. A thread holds one LockedKey at a time. Once a change has returned `done`, no
/// further change may be made through the same LockedKey.
class LockedKey {
 public:
  /// See Batch::lock.
  LockedKey(ItemReader& reader, LogHead& head, const Key& key, PendingRequest& pending);
  ~LockedKey() {
    // An item can be lost without its key's lock, to damage for one. A replica may still have it,
    // and a failover would then undo what this command has told its client.
    if (listener_ != nullptr && !is_present_ && !has_reported_)
      listener_->note_gone(key_.bytes, key_.hash);
  }

  /// The key's item, or null. The `value` of a large one is not loaded.
  const Item* item() const { return is_present_ ? &reader_.item() : nullptr; }

  /// Whether the item's value lies in a page of the tier that is being dropped. The store's
  /// ChangeListener may have been told already that it is gone.
  bool is_being_dropped() const {
    return old_record().kind() == RecordKind::stub &&
           catalog_.tier_pages().is_being_dropped(old_record().stub().page());
  }

  /// Like `item`, but also loads the value of a large item or a stub. May throw ValueInTier.
  const Item* read();

  [[nodiscard]] RequestStatus put(const NewItem& item);

  /// Like `read`, before `extend` adds that many bytes at `end`. Of a large value it loads only the
  /// part that must be written again, which is seldom much.
  const Item* read_to_extend(ValueEnd end, std::size_t added_bytes);
  /// Like `put`, for an item whose `kept` is the `value` that `read_to_extend` has returned. The
  /// new item shares the rest of the old value.
  [[nodiscard]] RequestStatus extend(const NewItem& item);

  /// Stores an item that is copied from another pool. It keeps its `sequence` number, and therefore
  /// its CAS id. Requires that this pool has never held the key, and that the pool's own eras are
  /// all later than that of `sequence`.
  [[nodiscard]] RequestStatus put_copy(const NewItem& item, Sequence sequence);

  /// The same for a stub, whose page table has been copied too.
  [[nodiscard]] RequestStatus put_copy_of_stub(const NewItem& item, const Stub& stub,
                                               Sequence sequence);

  /// Changes the item's metadata, without copying a large value. Requires that the item exists.
  [[nodiscard]] RequestStatus amend(const Amendment& amendment);

  /// The reference and the CAS id of the resulting item, after `put` or `amend` has returned
  /// `done`.
  Reference new_reference() const { return new_reference_; }
  std::uint64_t new_cas() const {
    return catalog_.segments().record(new_reference_).cas(catalog_.log().cas_ids());
  }

  /// Removes the item. Requires that it exists.
  [[nodiscard]] RequestStatus erase(Removal cause = Removal::deleted);

 private:
  /// Appends an item's record and points the index at it.
  template <typename FillValue>
  RequestStatus publish(RecordFields fields, AccessLevel level, FillValue fill_value);

  /// Like `publish`, but also charges the change in size to the quota. Used with -M, for an item
  /// whose value fits in its own record.
  template <typename FillValue>
  RequestStatus publish_within_quota(RecordFields fields, AccessLevel level, FillValue fill_value);
  RequestStatus publish_large_item(const NewItem& item, const LargeValue& value, AccessLevel level);
  RequestStatus put_inline(const NewItem& item, std::size_t value_bytes);
  /// Tells the listener, if there is one and `status` is `done`. Returns `status`.
  RequestStatus reported(RequestStatus status, const NewItem& item, ChangeListener::Value value) {
    if (listener_ != nullptr && status == RequestStatus::done) report(item, value);
    return status;
  }
  void report(NewItem item, ChangeListener::Value value);
  Append reserve(std::size_t bytes);
  RequestStatus status_after(InsertOutcome outcome, Hash hash);
  RequestStatus lack_of_space();
  static RequestStatus status_of(Quota::Answer answer);
  std::size_t old_cost() const { return is_present_ ? Quota::cost_of(old_record()) : 0; }

  // In locked_key_large.cpp.
  /// How a write changes a large value: one new run takes the place of some runs of `base`.
  struct Splice {
    LargeValue base;  ///< the old value, or nothing if none of it is shared
    RunRange replaced;

    LargeValue result(const PieceRun& run) const { return base.with(replaced, run); }
  };
  const Item* load(const LargeValue& runs);
  RequestStatus put_large(const NewItem& item);
  RequestStatus put_spliced(const NewItem& item, const Splice& splice);
  RequestStatus stage_run(const NewItem& item, const Splice& splice);
  bool must_start_over(const Splice& splice, Sequence kept_version) const;
  bool can_ever_fit(std::size_t value_bytes) const;
  std::size_t staging_limit_bytes() const;
  RequestStatus begin_staging(const Splice& splice, std::size_t run_bytes, Sequence kept_version);
  RequestStatus take_quota_for_staged(const LargeValue& value);
  std::size_t lack_of_overwrite_reserve(const LargeValue& value) const;
  RequestStatus write_next_piece(const NewItem& item);
  void remove_old_pieces();

  Sequence old_version() const { return old_record().value_version(); }
  bool is_large() const { return is_intact_ && old_record().kind() == RecordKind::large_item; }
  Record old_record() const { return catalog_.segments().record(reference_); }
  AccessLevel old_access_level() const {
    return is_present_ ? catalog_.access_levels().get(reference_) : AccessLevel::cold;
  }
  Sequence next_sequence() { return lock_.next_sequence(catalog_.log().eras()); }

  ItemReader& reader_;
  LogHead& head_;
  Catalog& catalog_;
  const Key key_;
  PendingRequest& pending_;
  KeyLocks::Guard lock_;
  ChangeListener* const listener_ = catalog_.change_listener();
  /// The record that the index held for the key when the lock was taken. It may be one that no
  /// request may see: expired, hidden by flush_all or flush_prefix, or damaged.
  const Reference reference_;
  const bool is_intact_;
  bool is_present_ = false;
  bool has_reported_ = false;
  RunRange merged_runs_;  ///< chosen by `read_to_extend`
  Sequence copied_sequence_ = 0;
  Reference new_reference_ = kNoReference;
};

/// Abandons an unfinished write of a large value: removes the pieces written so far, and returns
/// the space that the write was granted. Requires the key's lock, and that `key` does not point
/// into `pending`.
void discard_staged(Catalog& catalog, const Key& key, PendingRequest& pending);

}  // namespace stillcached
