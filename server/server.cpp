#include "server/server.h"

#include <sysexits.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <deque>

#include <fmt/format.h>

#include "core/base/text.h"
#include "core/housekeeping.h"
#include "core/maintenance/open_pool.h"
#include "core/maintenance/open_tier.h"
#include "core/pool/medium_limits.h"
#include "core/pool/memory_pool.h"
#include "server/daemon.h"
#include "server/metrics/pages.h"
#include "server/monitoring/pool_file_watch.h"
#include "server/monitoring/trace.h"
#include "server/net/listeners.h"
#include "server/process.h"
#include "server/replication/replicator.h"
#include "server/start_supervisor.h"
#include "server/systemd.h"

namespace stillcached {
namespace {

std::string_view promise_of(Medium medium, bool is_volatile_dax, bool syncs_always) {
  switch (medium) {
    case Medium::dax:
      if (is_volatile_dax) {
        return "on volatile DAX: a crash of the server loses nothing, a reboot everything";
      }
      return "on DAX: neither a crash nor a power cut loses anything";
    case Medium::forced_dax:
      return "flushed like DAX (PMEM_IS_PMEM_FORCE=1): a crash of the server loses nothing, a "
             "power cut may lose everything";
    case Medium::disk:
      if (syncs_always) {
        return "on a disk, synced before each reply: neither a crash nor a power cut loses "
               "anything";
      }
      return "on a disk: a crash of the server loses nothing, a power cut the last second";
    case Medium::tmpfs:
      return "on tmpfs: a crash of the server loses nothing, a reboot everything";
    case Medium::unnamed:
      break;
  }
  return "in memory: nothing will be kept (give -e FILE to keep it)";
}

std::string_view story_of(StartKind kind) {
  switch (kind) {
    case StartKind::empty:
      return "empty";
    case StartKind::after_clean_stop:
      return "resumed after a clean stop";
    case StartKind::after_crash:
      return "resumed after a crash";
    case StartKind::rebuilt_with_evictions:
      return "rebuilt from the log, less the oldest items for lack of room";
    case StartKind::emptied:
      return "emptied, since it was down for longer than --max-downtime";
    case StartKind::resized:
      return "resized";
    case StartKind::resized_with_evictions:
      return "resized, less the oldest items for lack of room";
    case StartKind::reset:
      return "empty, in place of a damaged pool";
    case StartKind::rebuilt:
      break;
  }
  return "rebuilt from the log";
}

void check_value_limit(const Options& options, std::size_t budget_bytes) {
  if (options.limits.value_bytes <= budget_bytes / 2) return;
  throw UsageError(fmt::format("-I is {}, more than half of the pool's {}; lower -I or raise -m",
                               format_bytes(options.limits.value_bytes),
                               format_bytes(budget_bytes)));
}

PoolGeometry default_geometry(const Options& options) {
  return PoolGeometry::for_budget(options.memory_bytes.value_or(Options::kDefaultMemoryBytes));
}

StoreOptions store_options_of(const Options& options, Reporter report) {
  constexpr std::size_t kMostRebuildThreads = 16;
  return {
      .start = {.engine = options.engine,
                .max_downtime = options.max_downtime_seconds,
                .report = std::move(report),
                .thread_count = std::min(usable_cores(), kMostRebuildThreads)},
      .serving = {.when_full = options.may_evict ? WhenFull::evict : WhenFull::refuse,
                  .durability = options.syncs_always ? Durability::always : Durability::periodic,
                  .session_count = options.worker_threads,
                  .max_value_bytes = options.limits.value_bytes}};
}

TierRequest tier_request_of(const Options& options) {
  const TierSettings& tier = options.tier;
  return {.files = tier.files,
          .page_bytes = tier.page_bytes,
          .max_value_bytes = options.limits.value_bytes,
          .may_evict = options.may_evict,
          .may_forget_files = options.resets_on_damage,
          .options = {.policy = tier.policy,
                      .buffer_bytes = tier.buffer_bytes,
                      .reading_threads = tier.reading_threads,
                      .warn = logging::warning}};
}

std::string tier_summary(const std::optional<TierStats>& tier) {
  if (!tier) return "";
  std::size_t bytes = 0;
  for (const PageState& page : tier->pages) bytes += page.page_bytes;
  return fmt::format(" and a tier of {}", format_bytes(bytes));
}

PoolOptions pool_options_of(const Options& options, const OpenTier& tier) {
  return {.path = *options.pool_path,
          .budget_bytes = options.memory_bytes,
          .default_budget_bytes = Options::kDefaultMemoryBytes,
          .on_damage = options.resets_on_damage ? OnDamage::reset : OnDamage::refuse,
          .accept_budget = [&options](std::size_t bytes) { check_value_limit(options, bytes); },
          .accept_pool = [&tier](const Pool& pool) { tier.accept(pool); },
          .warn = logging::warning};
}

void allow_connections(const Options& options) {
  const std::size_t wanted = options.limits.connections + options.reserved_descriptors() +
                             (options.metrics ? HttpServer::kMaxConnections : 0);
  const std::size_t limit = allow_descriptors(wanted);
  if (limit < wanted) {
    logging::warning(fmt::format("only {} files may be open, too few for -c {}; raise ulimit -n",
                                 limit, options.limits.connections));
  }
}

void note_ignored(std::vector<std::string> names) {
  if (names.empty()) return;
  std::ranges::sort(names);
  names.erase(std::ranges::unique(names).begin(), names.end());
  logging::notice(fmt::format("these options have no effect: {}", fmt::join(names, ", ")));
}

/// Owns the parts of a running server. The constructor acquires everything that may need root, in
/// the order of the members, and then drops root.
class Server {
 public:
  Server(const Options& options, const std::optional<Account>& account, Daemon* daemon,
         std::vector<ServerSocket> sockets)
      : options_(options),
        daemon_(daemon),
        credentials_(options),
        tls_(options.tls.is_on ? std::make_unique<TlsContext>(options.tls, monitor_) : nullptr),
        listeners_(options.limits, monitor_, tls_.get()) {
    const bool is_activated = !sockets.empty();
    if (!is_activated && !options.network.unix_socket) sockets = open_network_sockets(options);
    port_lines_ = port_lines_of(sockets);
    if (const auto tcp = std::ranges::find(sockets, false, &ServerSocket::is_datagram);
        tcp != sockets.end())
      tcp_port_ = tcp->endpoint.port;
    for (ServerSocket& socket : sockets) listeners_.add(std::move(socket));
    if (options.metrics) metrics_sockets_ = open_metrics_sockets(options);
    allow_connections(options);
    if (options.process.locks_memory) allow_locked_memory();
    if (options.process.dumps_core) allow_core_size();
    if (account) become(*account, options.process.dumps_core);
    replication::check_files(options.replication);
    if (options.network.unix_socket && !is_activated) listeners_.add(open_unix_socket(options));
  }

  void serve() {
    // Serve metrics before opening the pool, so that a long recovery can be told from a dead
    // server.
    if (options_.metrics) serve_metrics();
    systemd::say_status("Opening " + pool_name());
    try {
      open_and_serve();
    } catch (const Cancelled&) {
      systemd::say_stopping();
      logging::notice(fmt::format("stopped on SIG{} before {} was open; the next start begins anew",
                                  sigabbrev_np(Signals::waiting_stop_signal().value_or(SIGTERM)),
                                  pool_name()));
    }
  }

 private:
  void open_and_serve() {
    const StoreOptions store_options = store_options_of(options_, supervisor_.reporter());
    OpenTier tier(tier_request_of(options_), options_.pool_path);
    if (options_.pool_path) {
      OpenPool pool(pool_options_of(options_, tier), clock_, store_options);
      tier.join(pool.store());
      std::optional<PoolFileWatch> watch;
      if (FileDescriptor file = pool.take_file_handle()) {
        watch.emplace(*options_.pool_path, std::move(file), monitor_.pool_file);
      }
      for (const std::string& limit : limits_of(pool.backing_file())) {
        logging::warning(fmt::format("{}: {}", pool_name(), limit));
      }
      return serve(pool.store(), pool.medium(), pool.backing_file().is_volatile_dax());
    }
    const MemoryPool memory(default_geometry(options_).with_smaller_extents());
    Persistence none;
    const Pool pool(memory.memory(), none);
    Store store(pool, clock_, store_options);
    tier.join(store);
    serve(store, Medium::unnamed);
  }

  void serve_metrics() {
    std::vector<FileDescriptor> descriptors;
    for (ServerSocket& socket : metrics_sockets_) {
      logging::notice(fmt::format("metrics are at http://{}/metrics", socket.endpoint.address()));
      descriptors.push_back(std::move(socket.descriptor));
    }
    metrics_server_.emplace(std::move(descriptors), [this](std::string_view path) {
      return monitoring_page(path, health_, monitor_);
    });
  }

  void serve(Store& store, Medium medium, bool is_volatile_dax = false) {
    supervisor_.note_started();
    if (options_.process.locks_memory) lock_memory();
    for (const std::string& warning : options_.warnings) logging::warning(warning);
    if (const auto warning = credentials_.warning()) logging::warning(*warning);
    note_ignored(options_.ignored);
    if (options_.syncs_always && medium != Medium::disk && medium != Medium::dax) {
      logging::warning("--durability always needs a pool on a disk or on DAX, and has no effect");
    }
    const std::string summary =
        fmt::format("{} ({}{}, {} index, {}) is {}", pool_name(), format_bytes(store.limit_bytes()),
                    tier_summary(store.tier_stats()), store.engine(), story_of(store.start_kind()),
                    promise_of(medium, is_volatile_dax, options_.syncs_always));
    logging::notice(summary);
    systemd::say_status(summary);
    const int stop_signal = run_threads(store, medium);
    store.close();
    logging::notice(fmt::format("stopped cleanly on SIG{}", sigabbrev_np(stop_signal)));
  }

  std::string pool_name() const { return options_.pool_path.value_or("the pool").string(); }

  /// Exits at once, after a failure in the background. The workers are waiting for an index that
  /// will never be ready, so they cannot be stopped cleanly.
  [[noreturn]] void give_up(const std::exception& error) const {
    fmt::print(stderr, "stillcached: {}\n",
               printable(describe_failure("go on with", pool_name(), error)));
    std::_Exit(EX_OSERR);
  }

  int run_threads(Store& store, Medium medium) {
    Statistics statistics(store, medium, monitor_, options_);
    replication::Replicator replicator(options_, store, monitor_, credentials_, tls_.get(),
                                       tcp_port_);
    Services services = {options_, store, monitor_, statistics, credentials_, &replicator};
    services.stop = [] { kill(getpid(), SIGTERM); };
    if (tls_) services.refresh_certificates = [this] { tls_->reload(); };

    monitor_.insight.sizing.start(store.shape(), clock_.now());
    const EvictionTracer eviction_tracer(store, monitor_);
    const Housekeeping housekeeping(store, options_.rehash_threads,
                                    [this](const std::exception& error) { give_up(error); });
    replicator.start();
    std::deque<Worker> workers;
    while (workers.size() < options_.worker_threads) workers.emplace_back(services, workers.size());

    const Health::Serving serving = health_.begin_serving(statistics, store);
    if (const auto& path = options_.process.pid_file) {
      pid_file_ = write_status_file(*path, fmt::format("{}\n", getpid()));
    }
    if (const char* path = std::getenv("MEMCACHED_PORT_FILENAME")) {
      port_file_ = write_status_file(path, port_lines_);
    }
    logging::notice(fmt::format("stillcached " STILLCACHED_VERSION " is listening on {}",
                                listeners_.addresses()));
    if (daemon_ != nullptr) daemon_->detach(options_.process.dumps_core);
    systemd::say_ready();
    feed_watchdog();
    const int stop_signal = listeners_.serve(workers, [this] { reload(); });
    systemd::say_stopping();
    replicator.stop();
    return stop_signal;
  }

  /// Feeds systemd's watchdog from the main loop, but only while the workers are alive too.
  void feed_watchdog() {
    const auto timeout = systemd::watchdog_timeout();
    if (!timeout) return;
    listeners_.repeat(*timeout / 4, [this, last_fed = Health::Time()]() mutable {
      if (!health_.has_been_alive_since(last_fed)) return;
      last_fed = Health::Time::clock::now();
      systemd::say_alive();
    });
  }

  void reload() {
    try {
      if (daemon_ != nullptr) daemon_->reopen_log();
    } catch (const std::system_error& error) {
      logging::warning(fmt::format("{}; the log stays in the old file", error.what()));
    }
    const std::string_view files = options_.rights_file ? "logins and rights" : "logins";
    try {
      if (credentials_.reload()) {
        if (const auto warning = credentials_.warning()) logging::warning(*warning);
        logging::notice(fmt::format("read the {} again", files));
      }
    } catch (const UsageError& error) {
      logging::warning(fmt::format("{}; the old {} stay", error.what(), files));
    }
    if (!tls_) return;
    try {
      tls_->reload();
      logging::notice("read the certificates again");
    } catch (const std::runtime_error& error) {
      logging::warning(fmt::format("{}; the old certificates stay", error.what()));
    }
  }

  const Options& options_;
  Daemon* const daemon_;
  /// Declared before the other parts, so that it is removed last. A script that waits for the pid
  /// file to disappear may then start the next server.
  OwnedFile pid_file_;
  OwnedFile port_file_;
  std::string port_lines_;
  std::uint16_t tcp_port_ = 0;
  const SystemClock clock_{};
  Monitor monitor_{options_, clock_};
  Credentials credentials_;
  std::unique_ptr<TlsContext> tls_;
  Listeners listeners_;
  StartSupervisor supervisor_{pool_name()};
  Health health_{monitor_};
  std::vector<ServerSocket> metrics_sockets_;
  std::optional<HttpServer> metrics_server_;
};

}  // namespace

void run_server(const Options& options) {
  logging::verbosity = options.verbosity;
  keep_freed_memory();

  std::vector<ServerSocket> inherited = systemd::take_sockets(options);
  const std::optional<Account> account = account_to_run_as(options.process.user);
  // Without -m, an existing pool keeps its own size, so the check waits until the pool is opened.
  if (options.memory_bytes || !options.pool_path) {
    check_value_limit(options, default_geometry(options).budget_bytes());
  }
  std::optional<Daemon> daemon;
  if (options.process.is_daemon) daemon.emplace(options.process.daemon_log, options.verbosity > 0);
  Server(options, account, daemon ? &*daemon : nullptr, std::move(inherited)).serve();
}

}  // namespace stillcached
