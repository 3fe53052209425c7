#pragma once

#include <string_view>

#include "client/base/files.h"
#include "client/dump/progress.h"
#include "client/session/remote.h"

namespace stillcached::client {

/// Writes a dump of the items whose keys start with `prefix`. It includes every such item that
/// exists for the whole run. It is not a snapshot: each item is as it was at some moment of the
/// run.
TransferProgress export_items(Remote& remote, std::string_view prefix, Output& output,
                              const TransferProgress::Observer& observe);

}  // namespace stillcached::client
