/// Converts between the TTLs of requests and the expiry times of the store.
#pragma once

#include <algorithm>
#include <optional>

#include "core/batch.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached {

inline UnixTime expiry_for(protocol::Ttl ttl, const Batch& batch) {
  if (ttl == 0) return kNever;
  if (ttl == protocol::kLongAgo) return std::min<UnixTime>(ttl, batch.now());
  // An absolute time from a client refers to the system's clock. The pool's clock may be ahead of
  // that, so its lead is added.
  const UnixTime base = ttl <= protocol::kLongestRelativeTtl ? batch.now() : batch.clock_lead();
  return static_cast<UnixTime>(std::min<std::uint64_t>(std::uint64_t{base} + ttl, UINT32_MAX));
}

inline void report_expiry(UnixTime expiry, UnixTime now, protocol::Response& response) {
  response.expires = expiry != kNever;
  response.seconds_left = expiry - std::min(expiry, now);
}

struct ExpiryChange {
  UnixTime expiry;
  bool is_recache_due = false;
};

/// Applies a request's TTL flags in the order in which they were given. `found` is the expiry of
/// the existing item, or nothing if the request is creating the item.
inline ExpiryChange apply_ttls(const protocol::Request& request, std::optional<UnixTime> found,
                               const Batch& batch, protocol::Response& response) {
  using protocol::TtlStep;
  ExpiryChange change = {found.value_or(kNever)};
  for (const TtlStep step : request.ttl_order) {
    if (step == TtlStep::set && request.ttl) {
      change.expiry = expiry_for(*request.ttl, batch);
    } else if (step == TtlStep::vivify && request.vivify_ttl && !found) {
      change.expiry = expiry_for(*request.vivify_ttl, batch);
    } else if (step == TtlStep::recache && request.recache_ttl) {
      change.is_recache_due =
          change.expiry != kNever && change.expiry < expiry_for(*request.recache_ttl, batch);
    } else if (step == TtlStep::report) {
      report_expiry(change.expiry, batch.now(), response);
    }
  }
  return change;
}

}  // namespace stillcached
