#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace stillcached::insight {

/// What a request spends its time on.
enum class Delay {
  space,    ///< the cleaner or a rehash thread has to make room, or writes are throttled
  sync,     ///< of the pool, under --durability always
  ssd,      ///< a read from the tier
  disk,     ///< a read of the pool's pages
  replica,  ///< its acknowledgement, or a change of the node's role
  client,   ///< it has to read its replies
  worker,   ///< all the rest: running, and waiting for a turn
};
inline constexpr std::array<std::string_view, 7> kDelayNames = {
    "space", "sync", "ssd", "disk", "replica", "client", "worker"};

/// Follows the requests that one read has brought from a connection, until all are answered. Only
/// the connection's worker uses it.
struct RequestTiming {
  using Time = std::chrono::steady_clock::time_point;
  using Delays = std::array<Time::duration, kDelayNames.size()>;

  /// The requests are known by the first one that has had to wait, or else by the first of all.
  void name(std::string_view command_name, std::string_view its_key, bool must_wait) {
    if (is_named_for_a_wait || (!must_wait && !command.empty())) return;
    command = command_name;
    key = its_key;
    is_named_for_a_wait = must_wait;
  }

  void begin_wait(Delay cause, Time now) {
    waiting_for = cause;
    waiting_since = now;
  }
  void end_wait(Time now) {
    if (!waiting_for) return;
    delays[static_cast<std::size_t>(*waiting_for)] += now - waiting_since;
    waiting_for.reset();
  }

  void restart() {
    command = {};
    is_named_for_a_wait = has_scanned = false;
    commands = 0;
    delays = {};
  }

  std::string_view command;  ///< a literal; empty until a request has been parsed
  std::string key;
  bool is_named_for_a_wait = false;
  bool has_scanned = false;  ///< one of them goes through all keys, and is expected to take long
  std::size_t commands = 0;  ///< that have finished
  Delays delays = {};        ///< but for Delay::worker, which is what they leave
  std::optional<Delay> waiting_for;
  Time waiting_since;
};

}  // namespace stillcached::insight
