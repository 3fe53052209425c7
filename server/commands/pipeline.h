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

/// The one request path. It runs the requests of many conversations as one batch, in windows. A
/// window's buckets load while the window before it is executed, and its records while the next one
/// is parsed. So the cache misses are hidden, even if no client pipelines. One for each worker.
///
/// A request that cannot go ahead halts its conversation, which is wound back to just before it.
/// The later requests that were parsed and prefetched are dropped, and parsed again next time.
class Pipeline {
 public:
  static constexpr std::size_t kWindowRequests = Batch::kMaxPrefetchedKeys;
  /// A conversation's share of a turn; each key of a get is a request. -R may end it sooner.
  static constexpr std::size_t kRequestsPerTurn = 1024;
  /// A conversation halts at this much output, which one more reply may overshoot.
  static constexpr std::size_t kOutputBytesPerTurn = std::size_t{256} << 10;
  /// All halt once they have this much together, so that it is sent while it is in the cache.
  static constexpr std::size_t kOutputBytesPerBatch = std::size_t{512} << 10;

  /// `send` is for the conversations that take loans.
  Pipeline(const Services& services, WorkerCounters& counters, ZeroCopyValues::Sender send = {})
      : session_(services.store),
        commands_(services, counters),
        zero_copy_values_(std::move(send)),
        commands_per_turn_(services.options.limits.commands_per_turn) {}

  /// Turns input into output, and sets each conversation's `need`. The output may be sent once the
  /// conversation's `awaited_sync` is durable.
  void run_turn(std::span<Conversation* const> conversations);

  /// Lets go of what a conversation holds in the pool, before it ends or waits for its client.
  void abandon(Conversation& conversation);

 private:
  struct Slot {
    Conversation* conversation = nullptr;
    protocol::Parser parser_before;
    std::size_t parsed_bytes_before = 0;
    protocol::Request request;
    Key key;
  };

  struct Window {
    std::size_t size = 0;
    std::size_t key_count = 0;
    std::array<Hash, kWindowRequests> hashes{};
    std::array<Slot, kWindowRequests> slots;
    /// Apart from the slots, since few requests use theirs.
    std::array<protocol::KeyBuffer, kWindowRequests> key_buffers{};
  };

  void parse_share(Batch& batch, Conversation& conversation);
  void advance(Batch& batch);
  void execute(Batch& batch, const Slot& slot);
  void encode_without_copy(const Slot& slot, protocol::Response response);
  WriteStatus try_command(Batch& batch, const Slot& slot, protocol::Response& response);
  static SyncNumber sync_for_request(const Batch& batch, const Slot& slot);

  Session session_;
  Commands commands_;
  ZeroCopyValues zero_copy_values_;
  const std::size_t commands_per_turn_;
  std::size_t output_bytes_ = 0;
  std::array<Window, 2> windows_;
  Window* parsing_ = &windows_.front();
  Window* waiting_ = &windows_.back();
};

}  // namespace stillcached
