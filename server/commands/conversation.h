#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <utility>

#include "core/pending_request.h"
#include "protocol/byte_buffer.h"
#include "protocol/codec.h"
#include "server/commands/key_scan.h"
#include "server/commands/replication_port.h"
#include "server/config/credentials.h"
#include "server/config/options.h"
#include "server/insight/request_timing.h"
#include "server/insight/usage_survey.h"
#include "server/monitoring/watchers.h"

namespace stillcached {

/// The protocol state of one connection, without its socket: the input and output buffers, and how
/// far its requests have got. The pipeline works on this. Only the connection's worker uses it.
struct Conversation {
  /// What the conversation needs before it can continue, once its output is sent.
  enum class Need {
    input,
    turn,       ///< another turn, since it has used up its share of the last one
    space,      ///< free space: a write waits for the cleaner or a rehash thread, or is throttled
    pages,      ///< a request waits for a read from the disk, of the pool or of the tier
    events,     ///< events: it has run `watch`, and takes no more requests
    promotion,  ///< the answer to its `promote`
    link,       ///< to become the link to a replica: it has run `replicate`
    close,
  };

  /// A conversation's share of a turn ends when `work_bytes` reaches this.
  static constexpr std::size_t kWorkBytesPerTurn = std::size_t{2} << 20;

  Conversation(protocol::Framing framing, const Options& options)
      : parser(framing, options.limits.value_bytes),
        is_admitted(!options.requires_authentication()),
        has_all_rights(is_admitted) {}

  Conversation(const Conversation&) = delete;
  Conversation& operator=(const Conversation&) = delete;
  virtual ~Conversation() = default;

  /// Describes, for the server's log, who sent the request that is running.
  virtual std::string sender() const { return "nowhere"; }

  /// With null, the conversation is logged out.
  void set_login(std::shared_ptr<const Login> found) {
    login = std::move(found);
    is_admitted = login != nullptr;
    has_all_rights = is_admitted && login->rights.is_admin();
  }

  /// All rights on a server without logins, and none before a login.
  const Rights& rights() const {
    if (login) return login->rights;
    return is_admitted ? Rights::all() : Rights::none();
  }

  bool has_lost_its_login() const { return login && login->is_revoked; }

  /// Sets what the conversation needs next, and runs no more of its requests in this turn.
  void end_with(Need next) {
    need = next;
    is_halted = true;
  }

  /// Sends an error for the incomplete request at the start of `input`, drops the input, and asks
  /// for the connection to be closed.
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
  bool has_all_rights;  ///< a copy of `rights().is_admin()`, so that most requests test one flag
  bool is_datagram = false;
  bool allows_zero_copy = false;  ///< see ZeroCopyValues
  int descriptor = -1;            ///< identifies the connection in traces
  Need need = Need::input;
  std::size_t missing_bytes = 0;  ///< still to come of the last request in `input`, if known

  /// The output is held back until the sync with this number has finished.
  SyncNumber awaited_sync = 0;
  /// On a primary, it is also held back until the ClientGate lets it go.
  replication::ReplyHold hold;

  /// How many commands have finished since the worker last reset this count. A get of many keys
  /// counts as one.
  std::size_t finished_commands = 0;
  insight::RequestTiming timing;

  // The state that an unfinished request keeps from one attempt to the next.
  PendingRequest pending;
  std::unique_ptr<KeyScan> scan;
  std::unique_ptr<insight::UsageSurvey> usage_survey;
  std::shared_ptr<const Promotion> promotion;

  Watchers::Subscription subscription;
  /// The capacity of its buffers, as last counted towards the limit for all connections.
  std::size_t counted_bytes = 0;

  // Only the pipeline uses these, and only during a turn.
  std::size_t parsed_bytes = 0;
  std::size_t work_bytes = 0;  ///< the cost of its slow requests, expressed as bytes copied
  bool is_halted = false;
};

}  // namespace stillcached
