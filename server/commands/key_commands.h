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

/// Implements the commands on a key, once for all dialects. An object makes one attempt at one
/// request; if the request has to wait, a new object runs it again later.
class KeyCommand {
 public:
  KeyCommand(Batch& batch, const Key& key, PendingWrite& pending, const Options& options,
             const protocol::Request& request, protocol::Response& response)
      : batch_(batch),
        key_(key),
        pending_(pending),
        options_(options),
        request_(request),
        response_(response) {}

  /// The response is meaningful only if this returns `done`.
  WriteStatus run();

  /// What `run` does for a get. It is in the header so that the pipeline's loop can inline it.
  WriteStatus get() {
    // Look without the key's lock first. Most gets change nothing, even those with flags that could
    // change the item, and only a change needs the lock.
    const Item* item = batch_.find(key_, request_.wants_value);
    if (item == nullptr)
      return request_.vivify_ttl ? get_and_change() : answer(protocol::Outcome::not_found);
    const Amendment amendment = answer_get(*item);
    if (amendment.expiry != item->expiry || amendment.staleness != item->staleness)
      return get_and_change();
    if (request_.counts_as_read) batch_.note_read(key_, item->reference);
    return WriteStatus::done;
  }

 private:
  WriteStatus get_and_change();
  WriteStatus create_for_get(LockedKey& locked);
  WriteStatus inspect();
  WriteStatus store();
  WriteStatus extend(LockedKey& locked, const Item& item);
  WriteStatus remove();
  WriteStatus arithmetic();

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
  void add_details(const Item& item);
  /// Returns the reason why the store must be refused, or `ok`.
  protocol::Outcome check_store(const Item* item) const;
  bool is_outdated_store(const Item& item) const;
  WriteStatus put(LockedKey& locked, NewItem& item);
  WriteStatus drop_old_value(LockedKey& locked) const;

  /// The CAS id as clients see it: always zero under -C.
  std::uint64_t shown(std::uint64_t cas) const { return options_.features.cas ? cas : 0; }
  bool fails_cas_check(const Item& item) const {
    return request_.expected_cas && request_.expected_cas != shown(item.cas);
  }
  WriteStatus answer(protocol::Outcome outcome) {
    response_.outcome = outcome;
    return WriteStatus::done;
  }

  Batch& batch_;
  const Key& key_;
  PendingWrite& pending_;
  const Options& options_;
  const protocol::Request& request_;
  protocol::Response& response_;
};

}  // namespace stillcached
