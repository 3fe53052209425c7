#pragma once

#include <chrono>

#include "client/session/session.h"

namespace stillcached::client {

/// Lists the server's keys with `lru_crawler metadump`. If the server is busy with another listing,
/// this retries until `timeout` has passed.
void read_listing(Channel& channel, std::chrono::duration<double> timeout,
                  const Session::KeyVisitor& visit);

}  // namespace stillcached::client
