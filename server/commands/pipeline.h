#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <utility>

#include "core/batch.h"
#include "server/commands/commands.h"
#include "server/commands/conversation.h"
#include "server/commands/zero_copy_values.h"

namespace stillcached {

/// Parses, executes and answers requests; every request goes through here. Each worker has its own
/// instance. Not thread-safe.
///
/// The requests of many conversations run as one batch, in small groups called windows. A window's
/// index buckets are prefetched while the previous window is executed, and its records while the
/// next one is parsed. This hides the cache misses, even if no client pipelines its requests.
///
/// A request that cannot proceed halts its conversation, whose parser is rewound to just before
/// that request. Later requests of the conversation that were already parsed and prefetched are
/// dropped, and are parsed again in its next turn.
class Pipeline {
 public:
  static constexpr std::size_t kWindowRequests = Batch::kMaxPrefetchedKeys;
  /// The most requests of one conversation in a turn; each key of a get counts as a request. -R may
  /// end the conversation's share sooner.
  static constexpr std::size_t kRequestsPerTurn = 1024;
  /// A conversation halts once it has this much output. Its last reply may overshoot the limit.
  static constexpr std::size_t kOutputBytesPerTurn = std::size_t{256} << 10;
  /// All conversations halt once their output adds up to this, so that the output is sent while it
  /// is still in the processor's cache.
  static constexpr std::size_t kOutputBytesPerBatch = std::size_t{512} << 10;

  /// `send` sends the replies that contain zero-copy values, for conversations that allow those.
  Pipeline(const Services& services, WorkerCounters& counters, ZeroCopyValues::Sender send = {})
      : session_(services.store),
        gate_(services.replication != nullptr ? &services.replication->gate() : nullptr),
        commands_(services, counters),
        zero_copy_values_(std::move(send)),
        commands_per_turn_(services.options.limits.commands_per_turn) {}

  /// Runs the requests in each conversation's input, appends the replies to its output, and sets
  /// its `need`. The output may be sent once the sync numbered `awaited_sync` has finished, and
  /// the ClientGate has released its `hold`.
  void run_batch(std::span<Conversation* const> conversations);

  /// Releases what a conversation's unfinished request holds of the pool and the tier. Call it
  /// before the conversation ends or waits for its client.
  void abandon(Conversation& conversation);

  /// Whether the last batch held requests back for a change of the node's role.
  bool waits_for_replication() const {
    return commands_.access().must_writes_wait || commands_.access().must_reads_wait;
  }

 private:
  struct alignas(kCacheLineBytes) Slot {
    Conversation* conversation = nullptr;
    protocol::Parser parser_before;
    std::size_t parsed_bytes_before = 0;
    protocol::Request request;
    Key key;
  };

  struct Window {
    std::size_t size = 0;
    std::array<Hash, kWindowRequests> hashes{};           ///< zero for a request without a key
    std::array<Reference, kWindowRequests> candidates{};  ///< for each of `hashes`
    std::array<Slot, kWindowRequests> slots;
    /// Kept apart from the slots, because few requests need a key buffer.
    std::array<protocol::KeyBuffer, kWindowRequests> key_buffers{};
  };

  void parse_requests(Batch& batch, Conversation& conversation);
  void advance(Batch& batch);
  void execute_window(Batch& batch, Window& window);
  bool may_run(const Conversation& conversation) const;
  std::size_t answer_plain_gets(Batch& batch, std::span<const Slot> slots,
                                const Reference* candidates);
  void execute(Batch& batch, const Slot& slot);
  static void name_for_slow_log(const Slot& slot, bool must_wait);
  void encode_without_copy(const Slot& slot, protocol::Response response);
  RequestStatus try_command(Batch& batch, const Slot& slot, protocol::Response& response);
  static void fetch_ahead(Batch& batch, const Slot& slot);
  void hold_reply(const Batch& batch, const Slot& slot, RequestStatus status);
  static SyncNumber sync_for_request(const Batch& batch, const Slot& slot);

  Session session_;
  replication::ClientGate* const gate_;
  Commands commands_;
  ZeroCopyValues zero_copy_values_;
  const std::size_t commands_per_turn_;
  bool holds_replies_ = false;  ///< in this batch, for a sync or for the gate
  std::size_t output_bytes_ = 0;
  std::array<Window, 2> windows_;
  Window* parsing_ = &windows_.front();
  Window* waiting_ = &windows_.back();
};

}  // namespace stillcached
