#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "client/bench/codec.h"
#include "client/bench/options.h"
#include "client/bench/results.h"
#include "client/bench/round.h"
#include "client/net/endpoint.h"
#include "client/net/polled_socket.h"

namespace stillcached::client {

/// One connection of the load generator. It sends a round of requests, checks the replies and
/// records the latency, with at most one round in flight.
///
/// Only the constructor blocks or allocates. Any failure throws a std::runtime_error of one line.
class BenchConnection {
 public:
  using Clock = std::chrono::steady_clock;

  BenchConnection(const Endpoint& server, const Workload& workload);

  /// The most memory that a connection takes for `workload`.
  static std::size_t buffer_bytes(const Workload& workload);

  /// Plans the next round and starts to send it. Returns false if there is nothing left to send.
  /// Requires that no round is in flight.
  bool start_round(RoundPlanner& planner, std::uint64_t& operations_left);

  /// Sends more of a round that did not fit into the socket's buffer.
  void send_pending();

  /// Reads and checks the replies that have arrived. Returns true if they complete the round, which
  /// is then added to `results`.
  bool receive(Results& results);

  /// Throws if the round in flight has exceeded the timeout.
  void check_timeout(Clock::time_point now) const;

  bool has_unsent() const { return !unsent_.empty(); }
  int descriptor() const { return socket_.descriptor(); }

 private:
  /// The size of the input buffer beyond what one reply needs.
  static constexpr std::size_t kReadBytes = std::size_t{64} << 10;
  static_assert(kReadBytes >= TlsSession::kMinReadBytes);

  std::chrono::duration<double> timeout_;
  PolledSocket socket_;
  std::unique_ptr<Codec> codec_;
  Round round_;
  Clock::time_point round_start_;
  std::vector<char> output_;
  std::string_view unsent_;  ///< in `output_`
  std::vector<char> input_;
  std::size_t unchecked_bytes_ = 0;  ///< at the start of `input_`: a part of one reply
};

}  // namespace stillcached::client
