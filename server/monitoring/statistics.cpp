#include "server/monitoring/statistics.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <climits>
#include <string>
#include <utility>

#include <fmt/core.h>

#include "server/monitoring/fixed_statistics.h"
#include "server/monitoring/settings.h"
#include "server/monitoring/tier_statistics.h"

namespace stillcached {
namespace {

using protocol::StatsGroup;
using Counters = WorkerCounters;

constexpr std::size_t kChunkBytes = Record::aligned(1);

constexpr std::array kCommandsByName = {
    std::pair{"get", &Counters::get},   std::pair{"delete", &Counters::remove},
    std::pair{"incr", &Counters::incr}, std::pair{"decr", &Counters::decr},
    std::pair{"cas", &Counters::cas},   std::pair{"touch", &Counters::touch}};

template <typename Enum, std::size_t Count>
std::string_view name_in(const std::array<const char*, Count>& names, Enum value) {
  return names.at(static_cast<std::size_t>(value));
}

std::string format_time(timeval time) { return fmt::format("{}.{:06}", time.tv_sec, time.tv_usec); }

std::string format_endpoint(const Endpoint& endpoint) {
  return fmt::format("{}:{}", endpoint.transport, endpoint.address());
}

}  // namespace

std::vector<protocol::Statistic> Statistics::report(StatsGroup group) const {
  const std::scoped_lock lock(mutex_);
  return report_since(at_reset_, group, store_.stats());
}

std::optional<Totals> Statistics::totals() const {
  const std::optional<StoreStats> store = store_.try_stats();
  if (!store) return std::nullopt;
  Totals totals;
  using enum StatsGroup;
  for (const StatsGroup group : {general, items, slabs, index, pool, tier, replication}) {
    for (auto& [name, value] : report_since({}, group, *store))
      totals[group][name] = std::move(value);
  }
  return totals;
}

std::vector<protocol::Statistic> Statistics::report_since(const Report::Counts& start,
                                                          StatsGroup group,
                                                          const StoreStats& store) const {
  Report report(start);
  switch (group) {
    case StatsGroup::general:
      add_process(report);
      add_network(report);
      add_commands(report);
      add_contents(store, report);
      report_extstore(store_, report);
      for (const std::string_view name : kGeneralZeroes) report.add(std::string(name), 0);
      break;
    case StatsGroup::settings:
      report_settings(options_, monitor_, store.limit_bytes, report);
      add_store_settings(store, report);
      report_extstore_settings(store_, report);
      break;
    case StatsGroup::items:
      // memcached leaves out a class that is empty.
      if (store.live.items > 0) add_items(store, report);
      break;
    case StatsGroup::slabs:
      add_slabs(store, report);
      break;
    case StatsGroup::sizes:
      report.add("sizes_status", "disabled");
      break;
    case StatsGroup::conns:
      add_connections(report);
      break;
    case StatsGroup::index:
      add_index(store, report);
      break;
    case StatsGroup::extstore:
      report_pages(store_, report);
      break;
    case StatsGroup::tier:
      report_tier(store_, report);
      break;
    case StatsGroup::replication:
      monitor_.replication.add_to(report);
      break;
    case StatsGroup::pool:
      add_pool(store, report);
      break;
    default:
      break;
  }
  return report.take_lines();
}

void Statistics::reset() {
  const std::scoped_lock lock(mutex_);
  Report report(at_reset_);
  add_network(report);
  add_commands(report);
  const StoreStats store = store_.stats();
  add_contents(store, report);
  add_items(store, report);
  add_slabs(store, report);
  report_extstore(store_, report);
  at_reset_ = report.take_counts();
  monitor_.prefixes.clear();
  monitor_.insight.clear(monitor_.clock.now());
}

std::uint64_t Statistics::total_stores() const {
  return total(&Counters::stores_without_cas) + total(&Counters::cas, &HitsAndMisses::hits) +
         total(&Counters::cas, &HitsAndMisses::misses) + total(&Counters::cas_badval);
}

void Statistics::add_process(Report& report) const {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const auto uptime = std::chrono::steady_clock::now() - started_;
  report.add("pid", getpid());
  // The uptime is never 0, since monitoring tools divide by it.
  report.add("uptime", duration_cast<std::chrono::seconds>(uptime).count() + 1);
  report.add("time", monitor_.clock.now());
  report.add("version", protocol::kCompatibleVersion);
  report.add("stillcached_version", STILLCACHED_VERSION);
  report.add("libevent", "none");
  report.add("pointer_size", sizeof(void*) * CHAR_BIT);
  report.add("rusage_user", format_time(usage.ru_utime));
  report.add("rusage_system", format_time(usage.ru_stime));
  report.add("threads", options_.worker_threads);
}

void Statistics::add_store_settings(const StoreStats& store, Report& report) const {
  report.add("chunk_size", kChunkBytes);
  report.add("slab_chunk_max", store.max_inline_value_bytes);
  // `oldest` is the uptime at which the last flush_all took effect, or will take effect.
  const UnixTime flush = monitor_.last_flush_deadline;
  report.add("oldest", flush == 0 ? 0 : seconds_since(started_at_, flush) + 1);
}

void Statistics::add_network(Report& report) const {
  const NetworkCounters& network = monitor_.network;
  report.add("max_connections", options_.limits.connections);
  report.add("curr_connections", monitor_.connections.client_count());
  report.add_count("total_connections", network.accepted.value());
  report.add_count("rejected_connections", network.rejected.value());
  report.add("connection_structures", monitor_.connections.client_count());
  report.add("reserved_fds", options_.reserved_descriptors());
  report.add("accepting_conns", network.paused_listeners == 0 ? 1 : 0);
  report.add_count("listen_disabled_num", network.accept_pauses.value());
  report.add_count("time_in_listen_disabled_us", network.paused_microseconds.value());
  report.add_count("io_uring_transfers", total(&Counters::io_uring_transfers));
  report.add_count("conn_yields", total(&Counters::conn_yields));
  report.add_count("idle_kicks", total(&Counters::idle_kicks));
  report.add("read_buf_count", total_now(&Counters::spare_buffers));
  report.add("read_buf_bytes", network.buffered_bytes);
  report.add("read_buf_bytes_free", total_now(&Counters::spare_buffer_bytes));
  report.add_count("read_buf_oom", total(&Counters::read_buf_oom));
  report.add_count("bytes_read", total(&Counters::bytes_read));
  report.add_count("bytes_written", total(&Counters::bytes_written));
  report.add_count("auth_cmds", total(&Counters::auth_cmds));
  report.add_count("auth_errors", total(&Counters::auth_errors));
  report.add_count("auth_denials", total(&Counters::auth_denials));
  report.add("log_watchers", monitor_.watchers.count());
  report.add_count("log_worker_written", monitor_.watchers.lines_queued());
  report.add_count("log_watcher_sent", monitor_.watchers.lines_queued());
  report.add_count("log_watcher_skipped", monitor_.watchers.lines_skipped());
  if (!options_.tls.is_on) return;
  report.add_count("ssl_handshake_errors", network.tls_handshake_errors.value());
  report.add_count("ssl_proto_errors", network.tls_protocol_errors.value());
  if (options_.tls.caches_sessions)
    report.add_count("ssl_new_sessions", network.tls_new_sessions.value());
  report.add("time_since_server_cert_refresh",
             seconds_since(network.certificates_loaded, monitor_.clock.now()));
}

void Statistics::add_commands(Report& report) const {
  for (const auto& [name, command] : kCommandsByName) {
    const std::uint64_t hits = total(command, &HitsAndMisses::hits);
    const std::uint64_t misses = total(command, &HitsAndMisses::misses);
    if (command == &Counters::get || command == &Counters::touch) {
      report.add_count(fmt::format("cmd_{}", name), hits + misses);
    }
    report.add_count(fmt::format("{}_hits", name), hits);
    report.add_count(fmt::format("{}_misses", name), misses);
  }
  report.add_count("cmd_set", total_stores());
  report.add_count("cmd_flush", total(&Counters::cmd_flush));
  report.add_count("cmd_meta", total(&Counters::cmd_meta));
  report.add_count("get_expired", total(&Counters::get_expired));
  report.add_count("get_flushed", total(&Counters::get_flushed));
  report.add_count("cas_badval", total(&Counters::cas_badval));
  report.add_count("store_too_large", total(&Counters::store_too_large));
  report.add_count("store_no_memory", total(&Counters::store_no_memory));
  report.add_count("lru_crawler_starts", total(&Counters::scans_started));
}

void Statistics::add_contents(const StoreStats& store, Report& report) const {
  report.add("limit_maxbytes", store.limit_bytes);
  report.add("hash_power_level", std::bit_width(store.index.capacity_slots) - 1);
  report.add("hash_bytes", store.index_bytes + store.index.memory_bytes);
  report.add("hash_is_expanding", store.index.resizing ? 1 : 0);
  report.add("bytes", store.live.bytes);
  report.add("curr_items", store.live.items);
  report.add_count("total_items", total(&Counters::total_items));
  report.add_count("expired_unfetched", store.items_reclaimed_unread);
  report.add_count("evicted_unfetched", store.items_evicted_unread);
  report.add_count("evictions", store.items_evicted);
  report.add_count("reclaimed", store.items_reclaimed);
  // The cleaner stands in for memcached's crawler. It reclaims every item, since workers never do.
  report.add_count("crawler_reclaimed", store.items_reclaimed);
  report.add("slab_global_page_pool", store.free_bytes / store.extent_bytes);
}

void Statistics::add_items(const StoreStats& store, Report& report) const {
  const std::string prefix = fmt::format("items:{}:", protocol::kOnlyClass);
  report.add(prefix + "number", store.live.items);
  report.add(prefix + "number_cold", store.live.items);
  report.add(prefix + "age", store.log_age_seconds);
  report.add(prefix + "mem_requested", store.live.bytes);
  report.add_count(prefix + "evicted", store.items_evicted);
  report.add_count(prefix + "evicted_nonzero", store.items_evicted_with_expiry);
  report.add(prefix + "evicted_time", store.evicted_idle_seconds);
  report.add_count(prefix + "outofmemory", total(&Counters::store_no_memory));
  report.add_count(prefix + "reclaimed", store.items_reclaimed);
  report.add_count(prefix + "expired_unfetched", store.items_reclaimed_unread);
  report.add_count(prefix + "evicted_unfetched", store.items_evicted_unread);
  report.add_count(prefix + "crawler_reclaimed", store.items_reclaimed);
  report.add_count(prefix + "hits_to_cold", total(&Counters::get, &HitsAndMisses::hits) +
                                                total(&Counters::touch, &HitsAndMisses::hits));
  for (const std::string_view name : kItemZeroes) report.add(prefix + std::string(name), 0);
}

/// In memcached's terms, a slab page is a log segment, and a chunk is the unit to which records are
/// aligned.
void Statistics::add_slabs(const StoreStats& store, Report& report) const {
  const std::size_t page_bytes = store.extent_bytes;
  const std::uint64_t used_bytes = std::min(store.live.bytes, store.log_bytes);
  const std::string prefix = fmt::format("{}:", protocol::kOnlyClass);
  report.add(prefix + "chunk_size", kChunkBytes);
  report.add(prefix + "chunks_per_page", page_bytes / kChunkBytes);
  report.add(prefix + "total_pages", store.log_bytes / page_bytes);
  report.add(prefix + "total_chunks", store.log_bytes / kChunkBytes);
  report.add(prefix + "used_chunks", used_bytes / kChunkBytes);
  report.add(prefix + "free_chunks", (store.log_bytes - used_bytes) / kChunkBytes);
  report.add(prefix + "free_chunks_end", 0);
  report.add_count(prefix + "cmd_set", total_stores());
  for (const auto& [name, command] : kCommandsByName) {
    report.add_count(prefix + name + "_hits", total(command, &HitsAndMisses::hits));
  }
  report.add_count(prefix + "cas_badval", total(&Counters::cas_badval));
  report.add("active_slabs", 1);
  report.add("total_malloced", store.log_bytes);
}

void Statistics::add_connections(Report& report) const {
  constexpr std::array kStates = {"conn_listening", "conn_waiting", "conn_nread",
                                  "conn_parse_cmd", "conn_mwrite",  "conn_watch"};
  const UnixTime now = monitor_.clock.now();
  monitor_.connections.for_each([&](const SocketEntry& entry) {
    const std::string prefix = fmt::format("{}:", entry.descriptor);
    report.add(prefix + "addr", format_endpoint(entry.endpoint));
    if (entry.listener != nullptr)
      report.add(prefix + "listen_addr", format_endpoint(*entry.listener));
    report.add(prefix + "state", name_in(kStates, entry.state.load()));
    report.add(prefix + "secs_since_last_cmd", seconds_since(entry.last_active, now));
  });
}

void Statistics::add_index(const StoreStats& store, Report& report) const {
  const auto slots = static_cast<double>(store.index.capacity_slots);
  report.add("engine", store_.engine());
  report.add("bytes", store.index_bytes + store.index.memory_bytes);
  report.add("bytes_outside_pool", store.index.memory_bytes);
  report.add("slots", store.index.capacity_slots);
  report.add("load_factor", fmt::format("{:.3f}", static_cast<double>(store.live.items) / slots));
  report.add("resizing", store.index.resizing ? 1 : 0);
  if (const auto share = store.index.resize_progress) {
    report.add("resize_progress", fmt::format("{:.3f}", *share));
  }
  report.add("resizes", store.index.resizes);
  report.add("slots_moved_in_background", store.index.slots_moved_in_background);
  report.add("slots_moved_by_writers", store.index.slots_moved_by_writers);
  for (const auto& [name, value] : store.index.details) report.add(std::string(name), value);
}

void Statistics::add_pool(const StoreStats& store, Report& report) const {
  constexpr std::array kDurabilities = {"always", "process", "periodic", "process", "none"};
  constexpr std::array kStarts = {"empty",   "after_clean_stop",       "after_crash",
                                  "rebuilt", "rebuilt_with_evictions", "emptied",
                                  "resized", "resized_with_evictions", "reset"};
  constexpr std::array kFileStates = {"none",    "in_place", "unknown",
                                      "deleted", "moved",    "replaced"};
  report.add("medium", name_of(medium_));
  report.add("durability", store_.holds_replies() ? "always" : name_in(kDurabilities, medium_));
  report.add("last_start", name_in(kStarts, store_.start_kind()));
  report.add("last_start_us", store_.start_duration().count());
  report.add("last_stop_unclean", store_.was_left_open() ? 1 : 0);
  report.add("counts_exact", store.is_live_exact ? 1 : 0);
  report.add("pool_bytes", store.pool_bytes);
  report.add("extent_bytes", store.extent_bytes);
  report.add("log_bytes", store.log_bytes);
  report.add("free_bytes", store.free_bytes);
  report.add("segments_cleaned", store.segments_cleaned);
  report.add("bytes_copied", store.bytes_copied);
  report.add("tombstones_carried", store.tombstones_carried);
  report.add("prefix_rules", store.prefix_rules);
  report.add("prefix_sweeps", store.prefix_sweeps);
  report.add("write_waits", total(&Counters::write_waits));
  report.add("disk_waits", total(&Counters::disk_waits));
  report.add("damage_found", store.damage_found);
  report.add("index_rebuilds", store.index_rebuilds);
  report.add("sync_rounds", store.syncs);
  report.add("replies_held", total(&Counters::replies_held));
  report.add("clock_lead", store.clock_lead);
  const PoolFileState file = monitor_.pool_file;
  report.add("file", name_in(kFileStates, file));
  report.add("file_lost", is_lost(file) ? 1 : 0);
}

}  // namespace stillcached
