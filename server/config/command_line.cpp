#include "server/config/command_line.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <functional>
#include <string_view>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <fmt/format.h>

#include "core/index/index.h"
#include "core/pool/pool.h"
#include "protocol/words.h"
#include "server/config/extended_options.h"
#include "server/config/sizes.h"
#include "server/config/stray_words.h"
#include "server/config/tool_options.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

using Text = std::string_view;

constexpr Text kLicences =
    "stillcached " STILLCACHED_VERSION
    " contains no code of memcached. It is built on these libraries:\n"
    "  Boost.Asio, Beast and JSON (BSL-1.0), CLI11 (BSD-3-Clause), fmt (MIT), libpmemobj "
    "(BSD-3-Clause),\n"
    "  libsystemd (LGPL-2.1-or-later), liburing (MIT), OpenSSL (Apache-2.0), spdlog (MIT),\n"
    "  libaio (LGPL-2.1-or-later), xxHash (BSD-2-Clause)\n";

constexpr Text kNotes =
    "A SIZE may have one of the units K, M, G and T, which are powers of 1024: 2G, 1.5GB, 512 "
    "MiB.\n"
    "A start that drops over half of the items on a disk keeps the old file as FILE.previous.";

constexpr SizeRule kPoolSize = {SizeUnit::mib, 1, PoolGeometry::kMaxBudgetBytes >> 20};
constexpr SizeRule kItemSize = {SizeUnit::bytes, 1 << 10, 1 << 30};

/// Joins a size and its unit into one word. A shell, or a configuration file, splits the size in
/// "-m 2 G" into two.
std::vector<std::string> with_units_joined(const std::vector<std::string>& arguments) {
  constexpr auto kFlags = std::to_array<Text>({"-m", "--memory-limit", "-I", "--max-item-size",
                                               "-n", "--slab-min-size", "-o", "--extended"});
  std::vector<std::string> joined;
  const auto ends_with_a_bare_size = [&] {
    if (joined.empty() || (joined.size() < 2 && !joined.back().starts_with('-'))) return false;
    const Text value = joined.back();
    if (value.empty() || std::isdigit(static_cast<unsigned char>(value.back())) == 0) return false;
    return std::ranges::any_of(kFlags, [&](Text flag) {
      return value.starts_with('-') ? value.starts_with(flag) : joined[joined.size() - 2] == flag;
    });
  };
  for (const std::string& word : arguments) {
    // In the list of -o, a comma and more options may follow the unit.
    if (is_size_unit(Text(word).substr(0, word.find(','))) && ends_with_a_bare_size()) {
      joined.back() += " " + word;
    } else {
      joined.push_back(word);
    }
  }
  return joined;
}

/// Expands an abbreviated long flag if it is unambiguous, as memcached does. Only memcached's own
/// flags may be abbreviated, so that a flag added by stillcached cannot make an existing command
/// line ambiguous.
std::string with_flag_completed(const std::string& word, const CLI::App& app) {
  std::string given = word.substr(0, word.find('='));
  // memcached accepts --verbose=LEVEL, and ignores the level.
  if (given == "--verbose") return given;
  if (!given.starts_with("--") || app.get_option_no_throw(given) != nullptr) return word;
  std::vector<std::string> matches;
  for (const CLI::Option* option : app.get_options()) {
    if (option->get_snames().empty() || option->get_lnames().empty()) continue;
    const std::string name = "--" + option->get_lnames().front();
    if (name.starts_with(given)) matches.push_back(name);
  }
  return matches.size() == 1 ? matches.front() + word.substr(given.size()) : word;
}

std::string parse_engine(Text name) {
  if (std::ranges::find(Index::kNames, name) != Index::kNames.end()) return std::string(name);
  throw UsageError(
      fmt::format("--index takes one of {}, not '{}'", fmt::join(Index::kNames, ", "), name));
}

std::uint16_t parse_port(Text option, Text text) {
  return static_cast<std::uint16_t>(parse_count(option, text, 0, 65535));
}

unsigned parse_mode(Text text) {
  const auto mode = protocol::parse_number<unsigned>(text, 8);
  if (mode && *mode <= 0777) return *mode;
  throw UsageError(fmt::format("-a takes octal permissions such as 0770, not '{}'", text));
}

/// Adds options to one group of the help text. As in memcached, if an option is given several
/// times, each occurrence is applied in order.
class Group {
 public:
  Group(CLI::App& app, std::string title) : app_(app), title_(std::move(title)) {}

  void value(const char* names, const char* placeholder, Text help,
             const std::function<void(Text)>& apply) {
    // Helm charts pass a flag and its value as one argument, such as "-m 64".
    const auto apply_each = [apply](const CLI::results_t& texts) {
      for (const std::string& text : texts) apply(trimmed(text));
      return true;
    };
    app_.add_option(names, apply_each, std::string(help))
        ->take_all()
        ->option_text(placeholder)
        ->group(title_);
  }

  void flag(const char* names, const char* help, const std::function<void()>& apply) {
    const auto apply_each = [apply](std::int64_t count) {
      while (count-- > 0) apply();
    };
    app_.add_flag_function(names, apply_each, help)->disable_flag_override()->group(title_);
  }

 private:
  CLI::App& app_;
  std::string title_;
};

void describe_storage(Group group, Options& options) {
  group.value("-e,--memory-file", "FILE",
              "The pool: a file, created if missing or blank, or a DAX device; without one, "
              "nothing is kept",
              [&](Text text) { options.pool_path = parse_path("-e", text); });
  group.value("-m,--memory-limit", "SIZE",
              "Size of the pool, for items and index: 2G, 512M, or MiB (default: its own, or 64M)",
              [&](Text text) { options.memory_bytes = parse_size("-m", text, kPoolSize); });
  group.flag("-M,--disable-evictions", "When full, refuse new items instead of evicting old ones",
             [&] { options.may_evict = false; });
  group.value("-I,--max-item-size", "SIZE",
              "Largest value: 1K to 1G, half of -m at most (default: 1M)",
              [&](Text text) { options.limits.value_bytes = parse_size("-I", text, kItemSize); });
  group.value("--index", "ENGINE",
              fmt::format("{} (default: the pool's own, or {})", fmt::join(Index::kNames, ", "),
                          Index::kNames.front()),
              [&](Text text) { options.engine = parse_engine(text); });
  group.value("--durability", "MODE",
              "On a disk: periodic syncs each second, always before each reply (default: periodic)",
              [&](Text text) {
                options.syncs_always = parse_choice("--durability", text, "periodic", "always");
              });
  group.value(
      "--max-downtime", "DURATION", "Start empty after a longer outage, such as 90s, 10m or 2h",
      [&](Text text) { options.max_downtime_seconds = parse_duration("--max-downtime", text); });
  group.value("--on-damage", "ACTION",
              "refuse to start, or reset: set the pool aside and start empty (default: refuse)",
              [&](Text text) {
                options.resets_on_damage = parse_choice("--on-damage", text, "refuse", "reset");
              });
}

void describe_network(Group group, NetworkOptions& network, Limits& limits) {
  group.value("-l,--listen", "ADDRESS,...",
              "HOST or HOST:PORT (default: $STILLCACHED_LISTEN, or loopback)", [&](Text text) {
                std::ranges::move(parse_listen_addresses(text), std::back_inserter(network.listen));
              });
  group.value("-p,--port", "PORT",
              "TCP port, 0 for none, or -1 for any that is free (default: 11211)", [&](Text text) {
                network.takes_any_port = text == "-1";
                network.given_port = network.takes_any_port ? 0 : parse_port("-p", text);
              });
  group.value("-U,--udp-port", "PORT", "UDP port (default: 0, none)",
              [&](Text text) { network.udp_port = parse_port("-U", text); });
  group.value("-s,--unix-socket", "FILE", "Listen on this socket, and not on the network",
              [&](Text text) { network.unix_socket = parse_path("-s", text); });
  group.value("-a,--unix-mask", "OCTAL", "Its permissions (default: 0700)",
              [&](Text text) { network.given_unix_mode = parse_mode(text); });
  group.value("-B,--protocol", "NAME", "auto, ascii or binary (default: auto)",
              [&](Text text) { network.given_framing = parse_framing("-B", text); });
  group.value("-c,--conn-limit", "N", "Most connections at once (default: 1024)",
              [&](Text text) { limits.connections = parse_count("-c", text, 1, 1 << 24); });
  group.value("-b,--listen-backlog", "N", "Connections that may wait (default: 1024)",
              [&](Text text) { network.given_backlog = parse_count("-b", text, 0, INT32_MAX); });
  group.value("-R,--max-reqs-per-event", "N",
              "Commands of one connection before others get a turn (default: 1024)",
              [&](Text text) { limits.commands_per_turn = parse_count("-R", text, 1, INT32_MAX); });
}

void describe_access(Group group, Options& options) {
  Features& features = options.features;
  group.value("-Y,--auth-file", "FILE", "Require a login from this file of USER:PASSWORD lines",
              [&](Text text) { options.auth_file = parse_path("-Y", text); });
  group.flag("-S,--enable-sasl", "Require SASL PLAIN; users are in -Y or $MEMCACHED_SASL_PWDB",
             [&] { options.uses_sasl = true; });
  group.value("--rights", "FILE",
              "Limit the logins by lines of USER read|write PREFIX... and USER admin",
              [&](Text text) { options.rights_file = parse_path("--rights", text); });
  group.flag("-Z,--enable-ssl", "Use TLS; see the ssl_ words of -o",
             [&] { options.tls.is_on = true; });
  group.flag("-A,--enable-shutdown", "Allow the shutdown command",
             [&] { features.shutdown = true; });
  group.flag("-F,--disable-flush-all", "Refuse flush_all and flush_prefix",
             [&] { features.flush = false; });
  group.flag("-X,--disable-dumping", "Refuse to list keys, and the stats that name keys",
             [&] { features.dumps = false; });
  group.flag("-W,--disable-watch", "Refuse watch", [&] { features.watch = false; });
  group.flag("-C,--disable-cas", "Show every CAS id as 0, and fail every cas",
             [&] { features.cas = false; });
}

void describe_replication(Group group, ReplicationOptions& options) {
  group.value("--replica-of", "HOST:PORT", "Be a standby of that server, which is promoted by hand",
              [&](Text text) {
                options.replica_of = parse_peer_address("--replica-of", text).host_and_port();
              });
  group.value("--etcd", "URL,...", "Join a group whose primary is chosen through this etcd",
              [&](Text text) { options.etcd.endpoints = parse_etcd_urls(text); });
  group.value("--group", "NAME", "The group's name",
              [&](Text text) { options.group = parse_group_name(text); });
  group.value("--advertise", "HOST:PORT", "Where the other nodes reach this one", [&](Text text) {
    const ListenAddress address = parse_peer_address("--advertise", text);
    if (address.host == "0.0.0.0" || address.host == "::") {
      throw UsageError(
          fmt::format("--advertise takes an address that others can reach, not {}", address.host));
    }
    options.advertised_address = address.host_and_port();
  });
  group.value("--replication", "MODE",
              "async, or sync: a reply waits for the replicas (default: async)", [&](Text text) {
                options.given_sync = parse_choice("--replication", text, "async", "sync");
              });
  group.value(
      "--min-in-sync", "N",
      "Refuse writes with fewer nodes in sync, the primary included (default: 1)",
      [&](Text text) { options.given_min_in_sync = parse_count("--min-in-sync", text, 1, 9); });
  group.value("--lease", "DURATION",
              "The primary's lease; a failover takes about two (default: 3s)", [&](Text text) {
                options.given_lease_seconds = parse_duration("--lease", text);
                if (options.lease_seconds() > 3600)
                  throw UsageError(fmt::format("--lease takes 1s to 1h, not '{}'", text));
              });
  group.value("--replication-login", "FILE",
              "USER:PASSWORD for the other nodes (default: the first administrator)",
              [&](Text text) { options.login_file = parse_path("--replication-login", text); });
  group.value("--etcd-login", "FILE", "USER:PASSWORD for etcd",
              [&](Text text) { options.etcd.login_file = parse_path("--etcd-login", text); });
  group.value("--etcd-ca", "FILE", "Authorities to trust for https (default: the system's)",
              [&](Text text) { options.etcd.authority_file = parse_path("--etcd-ca", text); });
}

void describe_process(Group group, Options& options) {
  ProcessOptions& process = options.process;
  group.value("-t,--threads", "N", "Worker threads (default: 4)",
              [&](Text text) { options.worker_threads = parse_count("-t", text, 1, 256); });
  group.value("--rehash-threads", "N", "Threads that grow the index (default: 1)", [&](Text text) {
    options.rehash_threads = parse_count("--rehash-threads", text, 1, 64);
  });
  group.value("-u,--user", "USER", "Whom to run as; root must give it, others need not",
              [&](Text text) { process.user = text; });
  group.flag("-d,--daemon", "Go into the background once serving",
             [&] { process.is_daemon = true; });
  group.value("-P,--pidfile", "FILE", "Write the process id here",
              [&](Text text) { process.pid_file = parse_path("-P", text); });
  group.flag("-k,--lock-memory", "Keep the pool in RAM", [&] { process.locks_memory = true; });
  group.flag("-r,--enable-coredumps", "Allow core dumps", [&] { process.dumps_core = true; });
  group.flag("-v,--verbose", "Log more; twice, log each connection and request",
             [&] { ++options.verbosity; });
  group.value("--metrics", "ADDRESS",
              "Serve /metrics and health checks on PORT (loopback), HOST (9150) or HOST:PORT",
              [&](Text text) { options.metrics = parse_metrics_address(text); });
  group.value("--slow-ms", "N", "Keep requests that take this long for stats slow (default: 10)",
              [&](Text text) {
                options.slow_threshold =
                    std::chrono::milliseconds(parse_count("--slow-ms", text, 1, 3'600'000));
              });
  group.value("-D", "CHARACTER", "Turn stats detail on, with this end of a key's prefix",
              [&](Text text) {
                if (text.empty()) throw UsageError("-D takes a character");
                options.prefix_delimiter = text.front();
              });
}

void describe_ignored(Group group, Options& options) {
  std::vector<std::string>& ignored = options.ignored;
  group.value("-f,--slab-growth-factor", "FACTOR", "", [&](Text text) {
    parse_ratio("-f", text, 1, 1e6);
    ignored.emplace_back("-f");
  });
  group.value("-n,--slab-min-size", "BYTES", "", [&](Text text) {
    parse_size("-n", text, {SizeUnit::bytes, 1, std::size_t{1} << 31});
    ignored.emplace_back("-n");
  });
  group.value("-N,--napi-ids", "N", "", [&](Text text) {
    options.checked_only.napi_ids = parse_count("-N", text, 1, INT32_MAX);
    ignored.emplace_back("-N");
  });
  group.flag("-L,--enable-largepages", "", [&] { ignored.emplace_back("-L"); });
}

}  // namespace

CommandLine::CommandLine(Options& options)
    : options_(options),
      app_(std::make_unique<CLI::App>(
          "A memcached-compatible server whose data is still there after a crash.",
          "stillcached")) {
  CLI::App& app = *app_;
  app.allow_extras();
  app.get_formatter()->column_width(34);
  app.footer(fmt::format("{}\n\n{}\n\n{}", extended_options_help(), kNotes, kPoolToolsUsage));
  app.set_version_flag("-V,--version", "stillcached " STILLCACHED_VERSION, "Print the version");
  Group general(app, "Options");
  general.flag("-i,--license", "Print the licences of the libraries", [] {});
  general.value("--config", "FILE", "Read flags from here first, as from Debian's memcached.conf",
                [this](Text text) { config_files_.push_back(parse_path("--config", text)); });
  general.value("-o,--extended", "WORD,...", "See below",
                [&](Text text) { apply_extended_options(text, options); });
  describe_storage({app, "Storage"}, options);
  describe_network({app, "Network"}, options.network, options.limits);
  describe_access({app, "Access"}, options);
  describe_replication({app, "Replication"}, options.replication);
  describe_process({app, "Process"}, options);
  describe_ignored({app, "Accepted as by memcached, with no effect"}, options);
}

CommandLine::~CommandLine() = default;

std::optional<std::string> CommandLine::apply(const std::vector<std::string>& arguments) {
  try {
    std::vector<std::string> words = with_units_joined(arguments);
    for (std::string& word : words) word = with_flag_completed(word, *app_);
    std::ranges::reverse(words);
    app_->parse(std::move(words));
  } catch (const CLI::CallForHelp&) {
    return app_->help();
  } catch (const CLI::CallForVersion&) {
    return app_->version() + "\n";
  } catch (const CLI::ParseError& error) {
    throw UsageError(fmt::format("{}; see --help", error.what()));
  }
  if (app_->count("-i") > 0) return std::string(kLicences);
  if (auto warning =
          judge_stray_words(app_->remaining(), arguments.empty() ? "" : arguments.front())) {
    options_.warnings.push_back(*std::move(warning));
  }
  return std::nullopt;
}

}  // namespace stillcached
