/// From the TTLs of requests to the times of the store, and back.
#pragma once

#include <algorithm>
#include <optional>

#include "core/log/record.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached {

constexpr UnixTime expiry_for(protocol::Ttl ttl, UnixTime now) {
  if (ttl == 0) return kNever;
  return ttl <= protocol::kLongestRelativeTtl ? now + ttl : ttl;
}

inline void report_expiry(UnixTime expiry, UnixTime now, protocol::Response& response) {
  response.expires = expiry != kNever;
  response.seconds_left = expiry - std::min(expiry, now);
}

struct ExpiryChange {
  UnixTime expiry;
  bool is_recache_due = false;
};

/// Applies a request's TTLs, in their order, to an item that it found or else is creating.
inline ExpiryChange apply_ttls(const protocol::Request& request, std::optional<UnixTime> found,
                               UnixTime now, protocol::Response& response) {
  using protocol::TtlStep;
  ExpiryChange change = {found.value_or(kNever)};
  for (const TtlStep step : request.ttl_order) {
    if (step == TtlStep::set && request.ttl) {
      change.expiry = expiry_for(*request.ttl, now);
    } else if (step == TtlStep::vivify && request.vivify_ttl && !found) {
      change.expiry = expiry_for(*request.vivify_ttl, now);
    } else if (step == TtlStep::recache && request.recache_ttl) {
      change.is_recache_due =
          change.expiry != kNever && change.expiry < expiry_for(*request.recache_ttl, now);
    } else if (step == TtlStep::report) {
      report_expiry(change.expiry, now, response);
    }
  }
  return change;
}

}  // namespace stillcached
