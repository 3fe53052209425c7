#pragma once

#include <cstddef>
#include <cstdint>

#include "core/batch.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/commands/expiry.h"
#include "server/config/options.h"

namespace stillcached {

static_assert(protocol::kMaxKeyBytes == kMaxKeyBytes);

/// Which bytes of its value a command on a key may read.
ValueAccess value_access_of(const protocol::Request& request);

/// Implements the commands on a key, once for all dialects. An object makes one attempt at one
/// request; if the request has to wait, a new object runs it again later.
class KeyCommand {
 public:
  KeyCommand(Batch& batch, const Key& key, PendingRequest& pending, const Options& options,
             const protocol::Request& request, protocol::Response& response)
      : batch_(batch),
        key_(key),
        pending_(pending),
        options_(options),
        request_(request),
        response_(response) {}

  /// The response is meaningful only if this returns `done`.
  RequestStatus run();
  /// The same where nothing may be written. Requires a read. No get wins the right to refresh.
  RequestStatus run_without_change();

 private:
  /// Answers a get without a lock. Returns false if the get must change or create its item.
  bool try_get(const Item* item) {
    if (item == nullptr) {
      response_.outcome = protocol::Outcome::not_found;
      return !request_.vivify_ttl;
    }
    const Amendment amendment = answer_get(*item);
    if (amendment.expiry != item->expiry || amendment.staleness != item->staleness) return false;
    if (request_.counts_as_read) batch_.note_read(key_, item->reference);
    return true;
  }

  RequestStatus get();
  RequestStatus get_and_change();
  RequestStatus create_for_get(LockedKey& locked);
  RequestStatus inspect();
  RequestStatus store();
  RequestStatus extend(LockedKey& locked, const Item& item);
  RequestStatus remove();
  RequestStatus arithmetic();

  /// Fills in the response to a get, and returns the expiry and staleness that the item should have
  /// afterwards.
  Amendment answer_get(const Item& item) {
    describe(item);
    Amendment amendment = {.expiry = item.expiry, .staleness = item.staleness, .cas = item.cas};
    if (request_.dialect == protocol::Dialect::meta) {
      answer_meta_flags(item, amendment);
    } else if (request_.ttl) {
      amendment.expiry = expiry_for(*request_.ttl, batch_);
    }
    return amendment;
  }

  void answer_meta_flags(const Item& item, Amendment& amendment) {
    if (request_.wants_details) add_details(item);
    response_.is_unchanged = options_.features.cas && request_.expected_cas == item.cas;
    const ExpiryChange change = apply_ttls(request_, item.expiry, batch_, response_);
    const Staleness staleness = item.staleness;
    response_.is_stale = staleness.is_stale;
    response_.has_lost = staleness.has_winner;
    response_.has_won = !staleness.has_winner && (staleness.is_stale || change.is_recache_due);
    amendment.expiry = change.expiry;
    amendment.staleness.has_winner |= response_.has_won;
  }

  void describe(const Item& item) {
    response_.client_flags = item.client_flags;
    response_.cas = shown(item.cas);
    response_.value_bytes = item.value_bytes;
    response_.value = item.value;
  }

  void add_details(const Item& item) {
    const ItemDetails details = batch_.details_of(key_, item);
    response_.was_read = details.was_read;
    response_.seconds_idle = seconds_since(details.last_access, batch_.now());
    response_.number = details.stored_bytes;
    response_.is_in_tier = details.place == ValuePlace::tier;
  }

  /// Returns the reason why the store must be refused, or `ok`.
  protocol::Outcome check_store(const Item* item) const;
  bool is_outdated_store(const Item& item) const;
  RequestStatus put(LockedKey& locked, NewItem& item);
  RequestStatus report_cas(const LockedKey& locked, RequestStatus status);
  RequestStatus drop_old_value(LockedKey& locked) const;

  /// The CAS id as clients see it: always zero under -C.
  std::uint64_t shown(std::uint64_t cas) const { return options_.features.cas ? cas : 0; }
  bool fails_cas_check(const Item& item) const {
    return request_.expected_cas && request_.expected_cas != shown(item.cas);
  }
  RequestStatus answer(protocol::Outcome outcome) {
    response_.outcome = outcome;
    return RequestStatus::done;
  }

  Batch& batch_;
  const Key& key_;
  PendingRequest& pending_;
  const Options& options_;
  const protocol::Request& request_;
  protocol::Response& response_;
};

}  // namespace stillcached
