#include "server/config/replication_options.h"

#include <algorithm>
#include <cctype>

#include <fmt/core.h>

#include "server/config/usage_error.h"

namespace stillcached {

void ReplicationOptions::check() const {
  if (uses_etcd()) {
    if (replica_of) throw UsageError("etcd chooses the primary; leave out --replica-of or --etcd");
    if (!group) throw UsageError("--etcd needs --group NAME, the same on each node of the group");
    if (!advertised_address) {
      throw UsageError("--etcd needs --advertise HOST:PORT, where the other nodes reach this one");
    }
    if (min_in_sync() > 1 && !is_synchronous()) {
      throw UsageError("--min-in-sync needs --replication sync");
    }
    return;
  }
  const auto refuse_if = [](bool is_given, std::string_view option) {
    if (is_given) throw UsageError(fmt::format("{} needs --etcd", option));
  };
  refuse_if(group.has_value(), "--group");
  refuse_if(is_synchronous(), "--replication sync");
  refuse_if(min_in_sync() > 1, "--min-in-sync");
  refuse_if(given_lease_seconds.has_value(), "--lease");
  refuse_if(etcd.login_file.has_value(), "--etcd-login");
  refuse_if(etcd.authority_file.has_value(), "--etcd-ca");
}

std::string parse_group_name(std::string_view text) {
  constexpr std::size_t kMostBytes = 64;
  const auto is_allowed = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '-' || letter == '_' || letter == '.';
  };
  if (!text.empty() && text.size() <= kMostBytes && std::ranges::all_of(text, is_allowed))
    return std::string(text);
  throw UsageError(fmt::format("--group takes up to {} letters, digits, '-', '_' and '.', not '{}'",
                               kMostBytes, text));
}

}  // namespace stillcached
