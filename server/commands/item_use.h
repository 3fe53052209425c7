#pragma once

#include "protocol/request.h"

namespace stillcached {

enum class ItemUse { none, read, write };

/// Whether a request is there to read items or to change them. A meta get that may win the right
/// to refresh its item counts as a read.
inline ItemUse item_use_of(const protocol::Request& request) {
  using enum protocol::Command;
  switch (request.command) {
    case get:
      return request.ttl || request.vivify_ttl ? ItemUse::write : ItemUse::read;
    case inspect:
    case list_keys:
      return ItemUse::read;
    case store:
    case remove:
    case arithmetic:
    case flush_all:
    case flush_prefix:
      return ItemUse::write;
    default:
      return ItemUse::none;
  }
}

}  // namespace stillcached
