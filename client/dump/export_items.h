#pragma once

#include <string_view>

#include "client/base/files.h"
#include "client/dump/progress.h"
#include "client/session/remote.h"

namespace stillcached::client {

/// Dumps each item whose key starts with `prefix`, and is there from start to end. It is no
/// snapshot: each item is as it was at some moment in between.
TransferProgress export_items(Remote& remote, std::string_view prefix, Output& output,
                              const TransferProgress::Observer& observe);

}  // namespace stillcached::client
