#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <optional>

#include "server/replication/stream/applier.h"
#include "server/replication/stream/stream_end.h"

namespace stillcached::replication {

/// A replica's end of a link. It notes which keys it has, says `start`, and then applies the
/// primary's entries in prefetched batches and reports its progress. After the walk it drops the
/// items that the primary does not have, while the changes go on.
class Follower final : public StreamEnd {
 public:
  struct Callbacks {
    /// Ends the sleep of the link's thread. It is called on other threads.
    std::function<void()> wake;
    /// Under Durability::always, a position counts as applied only once it is synced.
    std::function<void(Position)> on_applied;
    std::function<void()> on_copied;
  };

  Follower(Store& store, bool may_evict, std::size_t max_value_bytes, Callbacks callbacks);
  ~Follower() override;

  bool wants_input() const override;
  void receive(const wire::Frame& frame) override;
  std::chrono::microseconds work(wire::FrameWriter& output) override;

 private:
  enum class Phase { noting_keys, walking, dropping, copied };

  static constexpr std::size_t kEntriesPerBatch = 256;

  RequestStatus step(Batch& batch, wire::FrameWriter& output);
  RequestStatus note_keys(Batch& batch, wire::FrameWriter& output);
  void begin_walk(wire::FrameWriter& output, bool is_empty, bool is_repeatable);
  void end_walk(wire::FrameWriter& output);
  RequestStatus apply_entries(Batch& batch);
  std::size_t parse_entries(Batch& batch);
  void fetch_ahead(Batch& batch, std::size_t first, std::size_t count);
  RequestStatus drop_unverified(Batch& batch);
  void report(wire::FrameWriter& output);
  std::uint64_t lost_items() const { return store_.evictions() + applier_.refused_items(); }
  void tell_of_evictions();

  Store& store_;
  Session session_;
  const std::size_t max_value_bytes_;
  const Callbacks callbacks_;
  const Subscribers::Subscription read_listener_;
  const Subscribers::Subscription sync_listener_;
  Applier applier_;
  Phase phase_ = Phase::noting_keys;
  std::optional<std::uint64_t> index_rebuilds_;
  std::uint64_t lost_items_before_;  ///< the last walk
  bool has_told_ = false;

  std::optional<IndexCursor> cursor_ = IndexCursor();
  protocol::ByteBuffer keys_to_drop_;

  protocol::ByteBuffer input_;
  bool lacks_input_ = true;
  std::array<wire::Entry, kEntriesPerBatch> entries_;
  std::array<Hash, kEntriesPerBatch> hashes_{};
  std::array<std::size_t, kEntriesPerBatch> sizes_{};

  wire::Progress reported_;
  /// The sync that covers all that has been applied.
  SyncNumber needed_sync_ = 0;
  /// A position that has been applied, and the sync that is awaited for it.
  Position unsynced_position_ = 0;
  SyncNumber awaited_sync_ = 0;
};

}  // namespace stillcached::replication
