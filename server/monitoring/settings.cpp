#include "server/monitoring/settings.h"

#include <array>

#include <fmt/core.h>

#include "server/monitoring/fixed_statistics.h"

namespace stillcached {
namespace {

void report_network(const Options& options, Report& report) {
  const NetworkOptions& network = options.network;
  std::string addresses;
  for (const ListenAddress& address : network.listen) {
    const bool is_v6 = address.host.find(':') != std::string::npos;
    const Endpoint endpoint = {is_v6 ? "tcp6" : "tcp", address.host, address.port.value_or(0)};
    addresses +=
        (addresses.empty() ? "" : ",") + (address.port ? endpoint.address() : address.host);
  }
  constexpr std::array kFramings = {"auto-negotiate", "ascii", "binary"};
  report.add("tcpport", network.unix_socket ? 0 : network.tcp_port());
  report.add("udpport", network.udp_port);
  report.add("inter", addresses.empty() && !network.unix_socket ? "localhost" : addresses);
  report.add("domain_socket", network.unix_socket.value_or("").string());
  report.add("umask", fmt::format("{:o}", network.unix_mode()));
  report.add("tcp_backlog", network.backlog());
  report.add("binding_protocol", kFramings.at(static_cast<std::size_t>(options.framing())));
  report.add_switch("auth_enabled_sasl", options.uses_sasl);
  report.add_switch("auth_enabled_ascii", options.auth_file.has_value());
  report.add_switch("rights_enabled", options.rights_file.has_value());
}

void report_tls(const TlsOptions& tls, Report& report) {
  report.add_switch("ssl_enabled", tls.is_on);
  report.add("ssl_chain_cert", tls.chain_file.string());
  report.add("ssl_key", tls.key_file.string());
  report.add("ssl_verify_mode", static_cast<std::uint64_t>(tls.verify));
  report.add("ssl_keyformat", tls.is_key_der ? 2 : 1);
  report.add("ssl_ciphers", tls.ciphers);
  report.add("ssl_ca_cert", tls.authority_file.string());
  report.add_switch("ssl_session_cache", tls.caches_sessions);
  report.add_switch("ssl_kernel_tls", tls.uses_kernel);
  report.add("ssl_min_version", fmt::format("tlsv1.{}", tls.least_minor_version));
}

}  // namespace

void report_settings(const Options& options, const Monitor& monitor, std::size_t limit_bytes,
                     Report& report) {
  const Limits& limits = options.limits;
  const Features& features = options.features;
  report.add("maxbytes", limit_bytes);
  report.add("maxconns", limits.connections);
  report_network(options, report);
  report.add("verbosity", logging::verbosity);
  report.add("evictions", options.may_evict ? "on" : "off");
  report.add_switch("shutdown_command", features.shutdown);
  report.add("num_threads", options.worker_threads);
  report.add("stat_key_prefix", std::string(1, monitor.prefixes.delimiter()));
  report.add_switch("detail_enabled", monitor.prefixes.is_on());
  report.add("reqs_per_event", limits.commands_per_turn);
  report.add_switch("cas_enabled", features.cas);
  report.add("item_size_max", limits.value_bytes);
  report.add_switch("maxconns_fast", true);
  report.add_switch("flush_enabled", features.flush);
  report.add_switch("dump_enabled", features.dumps);
  report.add_switch("watch_enabled", features.watch);
  report.add("hash_algorithm", "xxh3");
  report.add("idle_timeout", limits.idle_seconds);
  report.add("watcher_logbuf_size", limits.watcher_bytes);
  report.add("read_buf_mem_limit", limits.buffer_bytes());
  report.add_switch("track_sizes", features.size_statistics);
  report_tls(options.tls, report);
  report.add("memory_file", options.pool_path.value_or("").string());
  report.add("client_flags_size", sizeof(std::uint32_t));
  report.add("rehash_threads", options.rehash_threads);
  report.add("slow_ms", options.slow_threshold.count());
  for (const auto& [name, value] : kFixedSettings) report.add(std::string(name), value);
}

}  // namespace stillcached
