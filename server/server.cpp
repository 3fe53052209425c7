#include "server/server.h"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <deque>

#include <fmt/format.h>

#include "core/base/text.h"
#include "core/pool/memory_pool.h"
#include "core/pool/pool_file.h"
#include "core/store.h"
#include "server/daemon.h"
#include "server/monitoring/trace.h"
#include "server/net/listeners.h"
#include "server/process.h"

namespace stillcached {
namespace {

std::string_view promise_of(Medium medium) {
  switch (medium) {
    case Medium::dax:
      return "on DAX: neither a crash nor a power cut loses anything";
    case Medium::forced_dax:
      return "flushed like DAX (PMEM_IS_PMEM_FORCE=1): a crash of the server loses nothing, a "
             "power cut may lose everything";
    case Medium::disk:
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

void allow_connections(const Options& options) {
  // Each Asio loop has three descriptors; the rest is for listeners, the pool and the log.
  const std::size_t wanted = options.limits.connections + 3 * options.worker_threads + 64;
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

/// Takes all that may need root, in the order of its members, and then gives root up.
class Server {
 public:
  Server(const Options& options, const std::optional<Account>& account, Daemon* daemon)
      : options_(options),
        daemon_(daemon),
        credentials_(options),
        tls_(options.tls.is_on ? std::make_unique<TlsContext>(options.tls, monitor_) : nullptr),
        listeners_(options.limits, monitor_, tls_.get()) {
    if (!options.network.unix_socket) {
      for (ServerSocket& socket : open_network_sockets(options)) listeners_.add(std::move(socket));
    }
    allow_connections(options);
    if (options.process.locks_memory) allow_locked_memory();
    if (options.process.dumps_core) allow_core_size();
    if (account) become(*account, options.process.dumps_core);
    if (options.network.unix_socket) listeners_.add(open_unix_socket(options));
  }

  void serve(const Pool& pool, Medium medium) {
    Store store(pool, clock_,
                {.engine = options_.engine,
                 .when_full = options_.may_evict ? WhenFull::evict : WhenFull::refuse,
                 .session_count = options_.worker_threads});
    if (options_.process.locks_memory) lock_memory();
    note_ignored(options_.ignored);
    logging::notice(fmt::format("{} ({}, {} index, {}) is {}",
                                options_.pool_path ? options_.pool_path->string() : "the pool",
                                format_bytes(pool.budget_bytes()), store.engine(),
                                story_of(store.start_kind()), promise_of(medium)));
    const int stop_signal = run_threads(store, medium);
    store.close();
    logging::notice(fmt::format("stopped cleanly on SIG{}", sigabbrev_np(stop_signal)));
  }

 private:
  int run_threads(Store& store, Medium medium) {
    Statistics statistics(store, medium, monitor_, options_);
    Services services = {options_, store, monitor_, statistics, credentials_};
    services.stop = [] { kill(getpid(), SIGTERM); };
    if (tls_) services.refresh_certificates = [this] { tls_->reload(); };

    const EvictionTracer eviction_tracer(store.catalog(), monitor_);
    const Housekeeping housekeeping(store, options_.rehash_threads);
    std::deque<Worker> workers;
    while (workers.size() < options_.worker_threads) workers.emplace_back(services, workers.size());

    if (options_.process.pid_file) pid_file_ = write_pid_file(*options_.process.pid_file);
    logging::notice(fmt::format("stillcached " STILLCACHED_VERSION " is listening on {}",
                                listeners_.addresses()));
    if (daemon_ != nullptr) daemon_->detach(options_.process.dumps_core);
    return listeners_.serve(workers, [this] { reload_logins(); });
  }

  void reload_logins() {
    try {
      if (credentials_.reload()) logging::notice("read the logins again");
    } catch (const UsageError& error) {
      logging::warning(fmt::format("{}; the old logins stay", error.what()));
    }
  }

  const Options& options_;
  Daemon* const daemon_;
  /// First, so that it goes last: a script that waits for that may then start the next server.
  OwnedFile pid_file_;
  const SystemClock clock_{};
  Monitor monitor_{options_, clock_};
  Credentials credentials_;
  std::unique_ptr<TlsContext> tls_;
  Listeners listeners_;
};

}  // namespace

void run_server(const Options& options) {
  logging::verbosity = options.verbosity;
  // A closed log pipe is no reason to stop serving.
  std::signal(SIGPIPE, SIG_IGN);

  const std::optional<Account> account = account_to_run_as(options.process.user);
  const auto geometry =
      PoolGeometry::for_budget(options.memory_bytes.value_or(Options::kDefaultMemoryBytes));
  // An existing pool has its own size. Otherwise none is created for options that are refused.
  std::error_code ignored;
  if (!options.pool_path || !std::filesystem::exists(*options.pool_path, ignored)) {
    check_value_limit(options, geometry.budget_bytes());
  }
  std::optional<Daemon> daemon;
  if (options.process.is_daemon) daemon.emplace(options.process.daemon_log, options.verbosity > 0);
  Server server(options, account, daemon ? &*daemon : nullptr);

  if (!options.pool_path) {
    const MemoryPool memory(geometry);
    Persistence none;
    return server.serve(Pool(memory.memory(), none), Medium::unnamed);
  }
  const PoolFile file(*options.pool_path, geometry);
  const std::size_t budget_bytes = file.pool().budget_bytes();
  check_value_limit(options, budget_bytes);
  if (options.memory_bytes && budget_bytes != geometry.budget_bytes()) {
    logging::warning(fmt::format("-m applies to a new pool; {} keeps its size of {}",
                                 options.pool_path->string(), format_bytes(budget_bytes)));
  }
  server.serve(file.pool(), file.medium());
}

}  // namespace stillcached
