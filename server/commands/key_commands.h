#pragma once

#include <cstddef>
#include <cstdint>

#include "core/locked_key.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/config/options.h"

namespace stillcached {

static_assert(protocol::kMaxKeyBytes == kMaxKeyBytes);

/// Hides CAS ids under -C.
inline void describe(const Item& item, const Features& features, protocol::Response& response) {
  response.client_flags = item.client_flags;
  response.cas = features.cas ? item.cas : 0;
  response.value_bytes = item.value_bytes;
  response.value = item.value;
}

/// One try at a command on a key. This is what such commands mean, for every dialect.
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

  /// Unless it returns `done`, the response means nothing.
  WriteStatus run();

 private:
  WriteStatus get();
  WriteStatus create_for_get(LockedKey& locked);
  WriteStatus inspect();
  WriteStatus store();
  WriteStatus extend(LockedKey& locked, const Item& item);
  WriteStatus remove();
  WriteStatus arithmetic();

  /// Answers a get, and returns what it makes of the item.
  Amendment answer_get(const Item& item);
  void add_details(const Item& item);
  /// Why a store may not go ahead, or `ok`.
  protocol::Outcome check_store(const Item* item) const;
  bool is_outdated_store(const Item& item) const;
  WriteStatus put(LockedKey& locked, NewItem& item);
  WriteStatus drop_old_value(LockedKey& locked) const;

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
