/// The requests that a group makes of etcd, and their replies, without a wire format.
#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

namespace stillcached::replication::etcd {

using RequestId = std::uint64_t;
using LeaseId = std::int64_t;
using Revision = std::int64_t;

struct GrantLease {
  std::int64_t seconds = 0;
};

struct RenewLease {
  LeaseId lease = 0;
};

/// Ends a lease, and deletes its keys.
struct RevokeLease {
  LeaseId lease = 0;
};

/// A linearizable read of all keys that start with `prefix`.
struct Read {
  std::string prefix;
};

/// Changes keys, atomically, if no key of `conditions` has changed. Whether or not it succeeds, it
/// then reads `prefix` in the same step. It fails as a whole if a put names a lease that has ended.
struct Transaction {
  struct Condition {
    std::string key;
    Revision modified = 0;  ///< zero: the key must not exist
  };
  struct Put {
    std::string key;
    std::string value;
    LeaseId lease = 0;  ///< zero: none
  };

  std::vector<Condition> conditions = {};
  std::vector<Put> puts = {};
  std::vector<std::string> deletions = {};
  std::string prefix = {};
};

using Request = std::variant<GrantLease, RenewLease, RevokeLease, Read, Transaction>;

struct KeyValue {
  std::string key;
  std::string value;
  Revision modified = 0;
  LeaseId lease = 0;
};

struct Reply {
  /// Why there is no answer, as a part of a line for the log. If this is not empty, the other
  /// fields mean nothing, and the request may or may not take effect.
  std::string error = {};
  /// Of a GrantLease or a RenewLease. etcd may grant more than was asked for. Zero seconds means
  /// that the lease has ended.
  LeaseId lease = 0;
  std::int64_t seconds = 0;
  bool has_succeeded = false;       ///< the conditions of a Transaction held
  std::vector<KeyValue> keys = {};  ///< of a Read or a Transaction, in the order of their keys
};

}  // namespace stillcached::replication::etcd
