#pragma once

#include "client/dump/dump_format.h"
#include "client/dump/progress.h"
#include "client/session/remote.h"

namespace stillcached::client {

/// Stores the dump's items that have not expired, and continues past any that the server refuses.
/// If this throws BadDump, all items before the fault have been stored.
TransferProgress import_items(DumpReader& dump, Remote& remote, StoreMode mode,
                              const TransferProgress::Observer& observe);

}  // namespace stillcached::client
