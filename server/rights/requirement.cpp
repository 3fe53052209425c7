#include "server/rights/requirement.h"

// The switches here have no default, so that no build succeeds until a new command has its case.
#pragma GCC diagnostic error "-Wswitch"

namespace stillcached {
namespace {

using protocol::Command;
using protocol::StatsGroup;
using Kind = Requirement::Kind;

Kind requirement_of_group(StatsGroup group) {
  switch (group) {
    // Totals and settings of the whole server, which name no key and no client.
    case StatsGroup::general:
    case StatsGroup::settings:
    case StatsGroup::items:
    case StatsGroup::slabs:
    case StatsGroup::index:
    case StatsGroup::pool:
    case StatsGroup::extstore:
    case StatsGroup::tier:
    case StatsGroup::replication:
    case StatsGroup::sizing:
    // These tell only of the keys that the login may read.
    case StatsGroup::sizes:
    case StatsGroup::hot:
    case StatsGroup::usage:
    case StatsGroup::misses:
    case StatsGroup::slow:
      return Kind::nothing;

    case StatsGroup::conns:
      break;
  }
  return Kind::admin;
}

}  // namespace

Requirement requirement_of(const protocol::Request& request) {
  switch (request.command) {
    case Command::get:
      // With a TTL, a get touches the item or creates it.
      return {request.ttl || request.vivify_ttl ? Kind::write : Kind::read, request.key};
    case Command::inspect:
      return {Kind::read, request.key};
    case Command::store:
    case Command::remove:
    case Command::arithmetic:
      return {Kind::write, request.key};
    case Command::flush_prefix:
      return {Kind::write, request.value};

    case Command::stats:
      return {requirement_of_group(static_cast<StatsGroup>(request.number))};

    // These show only the keys that the login may read.
    case Command::list_keys:
    case Command::dump_prefixes:
    // These concern only the connection.
    case Command::no_op:
    case Command::version:
    case Command::list_mechanisms:
    case Command::authenticate:
    case Command::quit:
    case Command::invalid:
      return {Kind::nothing};

    // These change the server, or show every key.
    case Command::flush_all:
    case Command::reset_stats:
    case Command::track_prefixes:
    case Command::watch:
    case Command::limit_memory:
    case Command::refresh_certificates:
    case Command::tune:
    case Command::tune_tier:
    case Command::verbosity:
    case Command::replicate:
    case Command::promote:
    case Command::shutdown:
      break;
  }
  return {Kind::admin};
}

// Out of line, so that the pipeline's loop stays small.
[[gnu::noinline]] bool allows(const Rights& rights, const protocol::Request& request) {
  const auto [kind, key] = requirement_of(request);
  switch (kind) {
    case Kind::nothing:
      return true;
    case Kind::read:
      return rights.may_read(key);
    case Kind::write:
      return rights.may_write(key);
    case Kind::admin:
      break;
  }
  return rights.is_admin();
}

}  // namespace stillcached
