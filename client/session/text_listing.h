#pragma once

#include <chrono>

#include "client/session/session.h"

namespace stillcached::client {

/// Runs `lru_crawler metadump`. While the server is busy with another listing, it tries again for
/// up to `patience`.
void read_listing(Channel& channel, std::chrono::duration<double> timeout,
                  const Session::KeyVisitor& visit);

}  // namespace stillcached::client
