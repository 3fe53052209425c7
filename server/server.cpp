#include "server/server.h"

#include <csignal>
#include <cstring>
#include <deque>

#include <fmt/core.h>

#include "core/base/text.h"
#include "core/pool/memory_pool.h"
#include "core/pool/pool_file.h"
#include "core/store.h"
#include "server/listeners.h"
#include "server/logging.h"
#include "server/process.h"
#include "server/statistics.h"
#include "server/worker.h"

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
  if (options.max_value_bytes <= budget_bytes / 2) return;
  throw UsageError(fmt::format("-I is {}, more than half of the pool's {}; lower -I or raise -m",
                               format_bytes(options.max_value_bytes), format_bytes(budget_bytes)));
}

void allow_connections(const Options& options) {
  // Each Asio loop has three descriptors; the rest is for listeners, the pool and the log.
  const std::size_t own_descriptors = 3 * options.worker_threads + 64;
  const std::size_t limit = allow_descriptors(options.max_connections + own_descriptors);
  if (limit < options.max_connections + own_descriptors) {
    logging::warning(fmt::format("only {} files may be open, too few for -c {}; raise ulimit -n",
                                 limit, options.max_connections));
  }
}

void serve_pool(const Pool& pool, Medium medium, Listeners& listeners, const Options& options) {
  const SystemClock clock;
  Store store(pool, clock,
              {.engine = options.engine,
               .when_full = options.may_evict ? WhenFull::evict : WhenFull::refuse,
               .session_count = options.worker_threads});
  Statistics statistics(store, medium, options);
  int stop_signal = 0;
  {
    const Housekeeping housekeeping(store, options.rehash_threads);
    std::deque<Worker> workers;
    while (workers.size() < options.worker_threads) {
      workers.emplace_back(workers.size(), store, statistics, options);
    }
    logging::notice(fmt::format("{} ({}, {} index, {}) is {}",
                                options.pool_path ? options.pool_path->string() : "the pool",
                                format_bytes(pool.budget_bytes()), store.engine(),
                                story_of(store.start_kind()), promise_of(medium)));
    logging::notice(fmt::format("stillcached " STILLCACHED_VERSION " is listening on {}",
                                listeners.addresses()));
    stop_signal = listeners.serve(workers, statistics.connections());
  }
  store.close();
  logging::notice(fmt::format("stopped cleanly on SIG{}", sigabbrev_np(stop_signal)));
}

}  // namespace

void run_server(const Options& options) {
  logging::set_verbosity(options.verbosity);
  // A closed terminal or log pipe is no reason to stop serving.
  std::signal(SIGHUP, SIG_IGN);
  std::signal(SIGPIPE, SIG_IGN);

  const std::optional<Account> account = account_to_run_as(options.user);
  const auto geometry =
      PoolGeometry::for_budget(options.memory_bytes.value_or(Options::kDefaultMemoryBytes));
  // An existing pool has its own size. Otherwise none is created for options that are refused.
  std::error_code ignored;
  if (!options.pool_path || !std::filesystem::exists(*options.pool_path, ignored)) {
    check_value_limit(options, geometry.budget_bytes());
  }
  // Low ports and high limits may need root; the pool belongs to the user.
  Listeners listeners(options);
  allow_connections(options);
  if (account) become(*account);

  if (!options.pool_path) {
    const MemoryPool memory(geometry);
    Persistence none;
    return serve_pool(Pool(memory.memory(), none), Medium::unnamed, listeners, options);
  }
  const PoolFile file(*options.pool_path, geometry);
  const std::size_t budget_bytes = file.pool().budget_bytes();
  check_value_limit(options, budget_bytes);
  if (options.memory_bytes && budget_bytes != geometry.budget_bytes()) {
    logging::warning(fmt::format("-m applies to a new pool; {} keeps its size of {}",
                                 options.pool_path->string(), format_bytes(budget_bytes)));
  }
  serve_pool(file.pool(), file.medium(), listeners, options);
}

}  // namespace stillcached
