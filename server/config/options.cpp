#include "server/config/options.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include <fmt/core.h>

#include "server/config/command_line.h"
#include "server/config/config_file.h"

namespace stillcached {
namespace {

using protocol::Framing;

/// Warns if login variables are set without -S. Container images of memcached read these variables
/// and add -S themselves, so a user may expect that setting them is enough.
void check_login_variables(Options& options) {
  if (options.uses_sasl) return;
  for (const char* name :
       {"MEMCACHED_PASSWORD", "MEMCACHED_PASSWORD_FILE", "MEMCACHED_SASL_PWDB"}) {
    const char* value = std::getenv(name);
    if (value == nullptr || *value == '\0') continue;
    options.warnings.push_back(fmt::format(
        "${} has no effect without -S{}", name,
        options.auth_file ? "; only the logins of -Y count"
                          : ": no login is required, and whoever can connect can read every item"));
  }
}

void check_authentication(const Options& options) {
  if (options.rights_file && !options.requires_authentication()) {
    throw UsageError("--rights limits logins, and there are none; add -Y FILE or -S");
  }
  if (!options.requires_authentication()) return;
  const auto check = [&](std::optional<Framing> framing) {
    if (framing == Framing::binary && !options.uses_sasl) {
      throw UsageError("-Y authenticates text only; add -S to serve the binary protocol");
    }
    if (framing == Framing::text && !options.auth_file) {
      throw UsageError("-S authenticates the binary protocol only; add -Y FILE to serve text");
    }
  };
  check(options.network.given_framing);
  for (const ListenAddress& address : options.network.listen) check(address.framing);
  if (options.network.udp_port != 0) {
    throw UsageError("UDP cannot be authenticated; leave out -U, or -Y and -S");
  }
}

void check_tls(Options& options) {
  const TlsOptions& tls = options.tls;
  const auto uses = [&](TlsPolicy policy) {
    return std::ranges::count(options.network.listen, policy, &ListenAddress::tls) > 0;
  };
  if (!tls.is_on) {
    if (uses(TlsPolicy::any_client) || uses(TlsPolicy::verified_client)) {
      throw UsageError("btls: and mtls: in -l need -Z");
    }
    if (!tls.chain_file.empty()) options.ignored.emplace_back("ssl_chain_cert (without -Z)");
    if (tls.verify != TlsOptions::Verify::none) {
      options.warnings.emplace_back(
          "ssl_verify_mode has no effect without -Z: no certificate is required");
    }
    return;
  }
  if (tls.chain_file.empty()) throw UsageError("-Z needs -o ssl_chain_cert=FILE");
  if (options.network.udp_port != 0) throw UsageError("UDP has no TLS; leave out -U or -Z");
  if (tls.authority_file.empty() &&
      (tls.verify != TlsOptions::Verify::none || uses(TlsPolicy::verified_client))) {
    throw UsageError("verifying clients needs -o ssl_ca_cert=FILE");
  }
}

void check_network(Options& options) {
  NetworkOptions& network = options.network;
  if (network.unix_socket) {
    if (!network.listen.empty()) options.ignored.emplace_back("-l (with -s)");
    if (network.udp_port != 0) options.ignored.emplace_back("-U (with -s)");
    if (std::exchange(options.tls.is_on, false)) options.ignored.emplace_back("-Z (with -s)");
    network.listen.clear();
    network.udp_port = 0;
    return;
  }
  if (network.given_unix_mode) options.ignored.emplace_back("-a (without -s)");
  const char* default_listen = std::getenv("STILLCACHED_LISTEN");
  if (network.listen.empty() && default_listen != nullptr && *default_listen != '\0') {
    network.listen = parse_listen_addresses(default_listen);
  }
  if (!network.serves_tcp() && network.udp_port == 0) {
    throw UsageError("-p 0 leaves nothing to listen on; give -s or -U too");
  }
}

void check_ignored_together(const Options& options) {
  const auto& given = options.checked_only;
  if (given.hot_lru_percent + given.warm_lru_percent > 80) {
    throw UsageError("hot_lru_pct and warm_lru_pct must not add up to more than 80");
  }
  if (given.napi_ids > options.worker_threads) throw UsageError("-N must not be more than -t");
}

}  // namespace

Framing Options::framing() const {
  if (uses_sasl != auth_file.has_value()) return uses_sasl ? Framing::binary : Framing::text;
  return network.given_framing.value_or(Framing::either);
}

std::variant<Options, std::string> parse_options(const std::vector<std::string>& arguments) {
  Options options;
  CommandLine command_line(options);
  if (std::optional<std::string> text = command_line.apply(arguments)) return *std::move(text);

  // The command line had to be applied first to find the configuration files. It overrides them, so
  // it is applied again after them.
  if (const auto files = command_line.take_config_files(); !files.empty()) {
    const std::vector<ListenAddress> listen = std::exchange(options, {}).network.listen;
    for (const auto& file : files) apply_config_file(file, command_line, options.process);
    command_line.apply(arguments);
    if (!listen.empty()) options.network.listen = listen;
  }
  check_network(options);
  check_login_variables(options);
  check_authentication(options);
  check_tls(options);
  check_ignored_together(options);
  options.replication.check();
  if (options.replication.uses_etcd() && options.network.unix_socket) {
    throw UsageError("the nodes of a group reach each other by TCP; leave out -s or --etcd");
  }
  if (options.tier.is_mentioned && options.tier.files.empty())
    options.ignored.emplace_back("the ext_ words (without ext_path)");
  if (options.process.daemon_log && !options.process.is_daemon) {
    options.ignored.emplace_back("logfile (without -d)");
  }
  return options;
}

}  // namespace stillcached
