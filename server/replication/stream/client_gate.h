#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <mutex>
#include <vector>

#include "core/base/subscribers.h"
#include "core/batch.h"
#include "protocol/response.h"
#include "server/replication/coordination/node.h"
#include "server/replication/stream/change_stream.h"

namespace stillcached::replication {

Instant instant_now();

/// Counts the times that this process has been a primary, from 1. Zero: not as a primary.
using Tenure = std::uint32_t;

/// What the requests of one batch may do. The default allows all, and holds nothing.
struct Access {
  /// The answer that a request gets in place of running, unless that is `ok`.
  protocol::Outcome reads = protocol::Outcome::ok;
  protocol::Outcome writes = protocol::Outcome::ok;
  bool must_reads_wait = false;
  bool must_writes_wait = false;
  bool is_restricted = false;  ///< one of the above is not the default
  /// If not zero, each reply that concerns items needs a ReplyHold.
  Tenure tenure = 0;
};

/// What must be so before a connection's output may be sent. The default asks for nothing.
struct ReplyHold {
  Tenure tenure = 0;
  bool has_write = false;
  Position position = 0;
};

/// Carries out the coordinator's Service in the workers: it tells them which requests may run, and
/// when a reply may be sent. Thread-safe. Until a Service restricts anything, a batch pays one
/// load.
class ClientGate {
 public:
  enum class Verdict { send, hold, close };

  ClientGate(Store& store, ChangeStream& stream) : store_(store), stream_(stream) {}

  // For the workers.

  Access begin_batch(const Batch& batch) { return is_open_ ? Access() : access_for(batch); }
  /// Adds to `hold` what the reply to a request may reveal, after the request has run. `key` is
  /// null if the request concerns all keys.
  void hold_reply(const Batch& batch, const Key* key, bool is_write, Tenure tenure,
                  ReplyHold& hold);
  void end_batch() { stream_.wake_readers(); }
  Verdict judge(const ReplyHold& hold) const;

  /// These call `notify` on some other thread: after a Verdict may have changed, or after a term
  /// has ended, when all clients must be closed.
  [[nodiscard]] Subscribers::Subscription listen_to_releases(std::function<void()> notify) {
    return {release_subscribers_, std::move(notify)};
  }
  [[nodiscard]] Subscribers::Subscription listen_to_term_ends(std::function<void()> notify) {
    return {term_subscribers_, std::move(notify)};
  }

  /// The Service that clients get at this moment: `none` once its time has run out.
  Service::Kind current_service() const;

  // For the one thread that runs the coordinator. See Node.

  void serve(const Service& service);
  void begin_term();
  void end_term();

  // For the links.

  void note_applied(LinkId link, Position position);
  /// Zero if the link has not said.
  Position applied_position(LinkId link) const;
  void note_closed(LinkId link);
  bool awaits(LinkId link) const;

 private:
  /// One word, so that a batch sees all of it as of one moment.
  struct alignas(8) State {
    Tenure tenure = 0;
    std::uint8_t kind = 0;
    bool has_too_few_in_sync = false;
    bool is_in_term = false;
    bool unused = false;

    Service::Kind service() const { return static_cast<Service::Kind>(kind); }
    bool operator==(const State&) const = default;
  };

  struct Replica {
    Position applied = 0;
    bool is_open = true;
  };

  /// What the last Service of a tenure allowed.
  struct EndedTenure {
    Tenure tenure = 0;
    Position released = 0;
    Instant until{};
  };

  Access access_for(const Batch& batch);
  Verdict judge_ended(const ReplyHold& hold) const;
  Position least_awaited_position() const;
  void change_state(State next);

  Store& store_;
  ChangeStream& stream_;
  /// Whether this is a primary that has never had a replica.
  std::atomic<bool> is_open_{false};
  std::atomic<State> state_;
  std::atomic<Instant> until_{};
  std::atomic<std::uint64_t> cas_limit_{UINT64_MAX};
  /// Writes after this position have not reached enough nodes, if there are too few in sync.
  std::atomic<Position> replicated_{0};
  alignas(kCacheLineBytes) std::atomic<Position> released_{UINT64_MAX};

  mutable std::mutex mutex_;
  std::map<LinkId, Replica> replicas_;
  std::vector<LinkId> awaited_;
  EndedTenure ended_;
  Subscribers release_subscribers_;
  Subscribers term_subscribers_;
};

}  // namespace stillcached::replication
