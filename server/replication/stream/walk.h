#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string_view>

#include "core/batch.h"
#include "protocol/byte_buffer.h"
#include "protocol/replication/frames.h"
#include "server/replication/stream/change_stream.h"

namespace stillcached::replication {

/// Makes the entries that are for one replica alone: a digest of each of the primary's items, and
/// the items that the replica asks for. A replica that has no items gets them all at once instead.
/// Not thread-safe.
///
/// Each entry is made under its key's lock, and belongs at the offset that the ChangeStream had
/// then. If it is sent there, it has the same place among that key's changes as it had in fact.
class Walk {
 public:
  /// At most this many digests are sent and not yet compared, and so this many asks can follow.
  static constexpr std::uint64_t kMostUncomparedDigests = 32768;
  /// The same number again is left for the asks that have other reasons.
  static constexpr std::uint64_t kMostUnansweredAsks = 2 * kMostUncomparedDigests;

  /// The Reader must exist already, so that no change falls between the two.
  Walk(Store& store, const ChangeStream& stream, const ChangeStream::Reader& reader,
       bool is_replica_empty);

  /// These three throw StreamError.
  void start_again();
  void add_asks(std::string_view keys);
  void note_compared(std::uint64_t digests);

  /// Makes some more entries, unless the last ones have yet to be taken. Returns `done` if it has
  /// nothing to do for now. Throws StreamError.
  RequestStatus step();

  /// Where in the ChangeStream the next entries belong, if there are any.
  std::optional<std::uint64_t> next_offset() const;
  /// Copies some of those, and returns how many bytes.
  std::size_t take(std::span<char> room);

 private:
  /// Entries that belong at one offset.
  struct Run {
    std::uint64_t offset;
    std::size_t bytes;
  };

  RequestStatus step(Batch& batch);
  std::size_t scan(Batch& batch);
  RequestStatus send_next(Batch& batch, protocol::ByteBuffer& keys, wire::Origin origin);
  void add_item(Batch& batch, const Key& key, wire::Origin origin);
  bool has_room_for_digest() const { return digests_ - compared_digests_ < kMostUncomparedDigests; }
  void add_absent(const Key& key, wire::Origin origin);
  void note_unreadable();
  IoOutcome load(Batch& batch, const Key& key, std::string_view later_keys);
  void add(std::uint64_t offset, const wire::Entry& entry, const NewItem& item = {});

  Session session_;
  const ChangeStream& stream_;
  bool sends_digests_;
  std::uint64_t index_rebuilds_ = 0;
  std::uint64_t loaded_values_ = 0;
  std::uint64_t unreadable_values_ = 0;
  PendingRequest pending_;
  std::optional<IndexCursor> cursor_ = IndexCursor();
  protocol::ByteBuffer scanned_keys_;
  protocol::ByteBuffer asked_keys_;
  std::uint64_t digests_ = 0;
  std::uint64_t compared_digests_ = 0;
  std::uint64_t asks_ = 0;
  std::uint64_t answers_ = 0;
  /// How many asks had come when the replica last reported on its digests.
  std::uint64_t asks_for_digests_ = 0;
  bool has_ended_ = false;
  protocol::ByteBuffer entries_;
  std::deque<Run> runs_;
};

}  // namespace stillcached::replication
