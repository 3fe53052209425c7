#pragma once

#include <string_view>

#include "client/base/files.h"
#include "client/dump/transfer.h"
#include "client/session/remote.h"

namespace stillcached::client {

/// Dumps each item whose key starts with `prefix`, and is there from start to end. It is no
/// snapshot: each item is as it was at some moment in between.
Transfer export_items(Remote& remote, std::string_view prefix, Output& output,
                      const Transfer::Observer& observe);

}  // namespace stillcached::client
