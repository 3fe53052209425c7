#include "core/pool/upgrade.h"

#include <utility>

#include "core/pool/identity.h"

namespace stillcached {
namespace {

PoolIdentity in_format(PoolIdentity identity, std::uint32_t version) {
  identity.format_version = version;
  identity.checksum = checksum_of(identity);
  return identity;
}

/// Whether `copy` is in a state that an upgrade from `before` to `after` can leave. The version and
/// the checksum lie in different cache lines, so a crash may keep the new value of only one.
bool is_between(const PoolIdentity& copy, const PoolIdentity& before, const PoolIdentity& after) {
  PoolIdentity only_version = before;
  only_version.format_version = after.format_version;
  PoolIdentity only_checksum = before;
  only_checksum.checksum = after.checksum;
  return copy == before || copy == only_version || copy == only_checksum || copy == after;
}

}  // namespace

bool has_sound_identities(const Pool& pool) {
  const PoolRoot& root = pool.root();
  const PoolIdentity before = in_format(pool.identity(), kFirstFormatVersion);
  const PoolIdentity after = in_format(pool.identity(), kFormatVersion);
  return is_between(root.identity, before, after) && is_between(root.spare_identity, before, after);
}

void upgrade_format(const Pool& pool) {
  const PoolIdentity upgraded = in_format(pool.identity(), kFormatVersion);
  PoolIdentity* first = &pool.root().spare_identity;
  PoolIdentity* second = &pool.root().identity;
  if (*first == upgraded && *second == upgraded) return;
  // One copy must be intact and durable at every moment, so a damaged copy is rewritten first.
  if (*second != upgraded && *second != pool.identity()) std::swap(first, second);
  // A killed process may have written the intact copy without making it durable.
  pool.make_durable(FlushKind::root, std::as_bytes(std::span(second, 1)));
  for (PoolIdentity* copy : {first, second}) {
    *copy = upgraded;
    pool.make_durable(FlushKind::root, std::as_bytes(std::span(copy, 1)));
  }
}

}  // namespace stillcached
