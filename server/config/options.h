#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "core/tier/tier_options.h"
#include "server/config/listen_address.h"
#include "server/config/replication_options.h"
#include "server/config/usage_error.h"

namespace stillcached {

struct NetworkOptions {
  static constexpr std::uint16_t kDefaultPort = 11211;

  std::vector<ListenAddress> listen;  ///< empty: loopback
  std::optional<std::uint16_t> given_port;
  bool takes_any_port = false;                       ///< -p -1: use any free TCP port
  std::uint16_t udp_port = 0;                        ///< zero: off
  std::optional<std::filesystem::path> unix_socket;  ///< in place of TCP and UDP
  std::optional<unsigned> given_unix_mode;
  std::optional<std::size_t> given_backlog;
  bool may_use_io_uring = true;
  std::optional<protocol::Framing> given_framing;

  unsigned unix_mode() const { return given_unix_mode.value_or(0700); }
  std::size_t backlog() const { return given_backlog.value_or(1024); }
  bool serves_tcp() const { return takes_any_port || tcp_port() != 0; }
  std::uint16_t tcp_port() const {
    return given_port.value_or(udp_port != 0 ? udp_port : kDefaultPort);
  }
};

struct TlsOptions {
  /// The values of ssl_verify_mode.
  enum class Verify { none, request, require, once };

  bool is_on = false;
  std::filesystem::path chain_file;
  std::filesystem::path key_file;  ///< empty: the key is in `chain_file`
  std::filesystem::path authority_file;
  bool is_key_der = false;
  Verify verify = Verify::none;
  std::string ciphers;
  unsigned least_minor_version = 2;  ///< of TLS 1.x
  bool caches_sessions = false;
  bool uses_kernel = false;
};

struct Limits {
  std::size_t connections = 1024;
  std::size_t value_bytes = std::size_t{1} << 20;
  std::size_t commands_per_turn = 1024;
  std::size_t idle_seconds = 0;  ///< zero: no limit
  std::size_t given_buffer_bytes = 0;
  std::size_t watcher_bytes = std::size_t{256} << 10;

  /// The limit on the buffers of all connections together. It is large enough that the largest
  /// value always fits, however its buffer has grown.
  std::size_t buffer_bytes() const {
    constexpr std::size_t kDefaultBytes = std::size_t{512} << 20;
    return std::max(given_buffer_bytes != 0 ? given_buffer_bytes : kDefaultBytes, 4 * value_bytes);
  }
};

/// The words of -o that begin with ext_.
struct TierSettings {
  std::vector<TierPath> files;
  std::optional<std::size_t> page_bytes;
  std::size_t buffer_bytes = TierOptions().buffer_bytes;
  std::size_t reading_threads = 1;
  TierPolicy policy;
  bool is_mentioned = false;
};

/// What clients may do.
struct Features {
  bool cas = true;
  bool flush = true;
  bool dumps = true;
  bool watch = true;
  bool shutdown = false;
  bool size_statistics = false;
};

struct ProcessOptions {
  std::optional<std::string> user;
  std::optional<std::filesystem::path> pid_file;
  std::optional<std::filesystem::path> daemon_log;
  bool is_daemon = false;
  bool dumps_core = false;
  bool locks_memory = false;
};

/// The server's configuration, from the command line and from configuration files.
struct Options {
  static constexpr std::size_t kDefaultMemoryBytes = std::size_t{64} << 20;

  NetworkOptions network;
  TlsOptions tls;
  Limits limits;
  Features features;
  ProcessOptions process;
  TierSettings tier;
  ReplicationOptions replication;

  std::optional<std::filesystem::path> pool_path;
  std::optional<std::size_t> memory_bytes;
  std::optional<std::string> engine;
  bool may_evict = true;
  bool syncs_always = false;
  bool resets_on_damage = false;
  std::optional<std::uint32_t> max_downtime_seconds;
  std::size_t worker_threads = 4;
  std::size_t rehash_threads = 1;

  std::optional<std::filesystem::path> auth_file;
  bool uses_sasl = false;
  std::optional<std::filesystem::path> rights_file;

  std::optional<ListenAddress> metrics;  ///< always with a port
  std::optional<char> prefix_delimiter;  ///< giving one turns `stats detail` on
  std::chrono::milliseconds slow_threshold{10};
  unsigned verbosity = 0;
  /// Warnings to log about options that are probably mistakes.
  std::vector<std::string> warnings;
  /// The names of the options that were given but have no effect.
  std::vector<std::string> ignored;
  /// The values of ignored options that memcached checks against another option. They are kept only
  /// to make the same checks.
  struct {
    std::size_t hot_lru_percent = 20;
    std::size_t warm_lru_percent = 40;
    std::size_t napi_ids = 0;
  } checked_only;

  /// The file descriptors needed besides those of clients: six for each worker, and the rest for
  /// listeners, the pool, the tier, replication and the server's log.
  std::size_t reserved_descriptors() const { return 6 * worker_threads + 64; }
  bool requires_authentication() const { return auth_file || uses_sasl; }
  /// The protocol that a listener speaks, unless its address in -l names one.
  protocol::Framing framing() const;
};

/// Returns the options to run with, or the text to print for a flag such as --help. Throws
/// UsageError.
std::variant<Options, std::string> parse_options(const std::vector<std::string>& arguments);

}  // namespace stillcached
