#pragma once

#include <string>

#include "server/config/credentials.h"
#include "server/net/tls.h"
#include "server/replication/channel.h"

namespace stillcached::replication {

/// How this node speaks to others. It takes them to be set up as it is itself.
struct DialSettings {
  const Credentials& credentials;
  TlsContext* tls = nullptr;  ///< null without TLS
  bool uses_binary = false;
};

/// Connects `channel` to the node at `address`, logs in, and runs `replicate`. Frames follow. Takes
/// a bounded time, and ends at once if the channel is cancelled. Throws StreamError.
void dial(Channel& channel, const std::string& address, const DialSettings& settings);

}  // namespace stillcached::replication
