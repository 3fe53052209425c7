#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "core/pending_write.h"
#include "protocol/byte_buffer.h"
#include "protocol/codec.h"
#include "server/commands/key_scan.h"
#include "server/config/credentials.h"
#include "server/config/options.h"
#include "server/monitoring/watchers.h"

namespace stillcached {

/// A connection without its socket: the bytes in and out, and how far its requests have got.
struct Conversation {
  /// What it takes for the conversation to go on, once its output is sent.
  enum class Need {
    input,
    turn,    ///< it has used its share of the last one
    space,   ///< a write waits for the cleaner or a rehash thread
    events,  ///< it watches, and takes no more requests
    close,
  };

  /// Its share of a turn ends at this much `work_bytes`.
  static constexpr std::size_t kWorkBytesPerTurn = std::size_t{2} << 20;

  Conversation(protocol::Framing framing, const Options& options)
      : parser(framing, options.limits.value_bytes),
        is_admitted(!options.requires_authentication()) {}

  Conversation(const Conversation&) = delete;
  Conversation& operator=(const Conversation&) = delete;
  virtual ~Conversation() = default;

  /// Who has sent the request that is running, for the log.
  virtual std::string sender() const { return "nowhere"; }

  bool has_lost_its_login() const { return login && login->is_revoked; }

  /// Runs none of its other requests in this turn.
  void end_with(Need next) {
    need = next;
    is_halted = true;
  }

  /// Answers the request that `input` starts with, though it is not whole, and asks for a close.
  void refuse(protocol::Fault fault, protocol::Outcome outcome) {
    const bool is_binary = parser.framing() == protocol::Framing::binary;
    encoder.encode({.command = protocol::Command::quit,
                    .fault = fault,
                    .dialect = is_binary ? protocol::Dialect::binary : protocol::Dialect::text,
                    .source = input.bytes()},
                   {.outcome = outcome}, output);
    input = {};
    need = Need::close;
  }

  protocol::ByteBuffer input;
  protocol::ByteBuffer output;
  protocol::Parser parser;
  protocol::Encoder encoder;
  std::shared_ptr<const Login> login;
  bool is_admitted;
  bool is_datagram = false;
  bool allows_zero_copy = false;  ///< see ZeroCopyValues
  int descriptor = -1;            ///< to name it in traces
  Need need = Need::input;
  std::size_t missing_bytes = 0;  ///< of the request that `input` ends in, if known

  /// Its output is held back until this round of syncs is over.
  SyncNumber awaited_sync = 0;

  /// Those that have run since the worker last took this count. A get of many keys is one.
  std::size_t finished_commands = 0;

  // What a request carries from one try to the next.
  PendingWrite pending;
  std::unique_ptr<KeyScan> scan;

  Watchers::Subscription subscription;
  std::size_t counted_bytes = 0;  ///< of its buffers, towards the limit on all

  // Only the pipeline uses these, and only during a turn.
  std::size_t parsed_bytes = 0;
  std::size_t work_bytes = 0;  ///< what its slow requests have cost, as bytes copied
  bool is_halted = false;
};

}  // namespace stillcached
