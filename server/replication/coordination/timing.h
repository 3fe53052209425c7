/// The times and bounds of replication's decisions. docs/replication-groups.md states them.
#pragma once

#include <chrono>
#include <cstdint>

namespace stillcached::replication {

using Duration = std::chrono::milliseconds;

constexpr Duration kHeartbeatInterval{100};
/// A link that has brought no message for this long is closed.
constexpr Duration kLinkTimeout{5000};
/// A replica answers reads for this long after it sent a message that its primary has answered.
constexpr Duration kReadTimeout{2000};
/// A replica that lags or is silent for longer is no longer in sync.
constexpr Duration kInSyncLag{1000};
/// Under `async`, replies are held while a member lags more. So a failover loses no more than this.
constexpr Duration kMaxLag{2000};
/// The longest time for which a primary pauses its clients to hand over.
constexpr Duration kHandoverTimeout{2000};

/// How far a new ceiling lies above the next CAS id. It is raised when half of that is used up.
constexpr std::uint64_t kCasLead = std::uint64_t{1} << 32;

/// A group whose in-sync set etcd has lost skips this many terms, and as many ceilings. A pool that
/// returns with one of those terms is newer than what the group was rebuilt from.
constexpr std::uint64_t kSkippedTerms = 1000;

/// No number from a peer or from etcd may be larger, so that sums of them cannot overflow.
constexpr std::uint64_t kLargestNumber = (std::uint64_t{1} << 62) - 1;
constexpr std::chrono::seconds kLongestLease{86400};

/// What a node may count on of a time that another one grants it. With `at_least`, this allows for
/// clocks whose rates differ by a tenth.
constexpr Duration at_most(Duration time) { return time - time / 20; }
/// How long a node waits to be sure that `time` has passed for another one.
constexpr Duration at_least(Duration time) { return time + time / 20; }

}  // namespace stillcached::replication
