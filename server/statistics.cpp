#include "server/statistics.h"

#include <sys/resource.h>
#include <unistd.h>

#include <climits>
#include <string>
#include <utility>

#include <fmt/core.h>

namespace stillcached {
namespace {

class Report {
 public:
  void add(std::string_view name, std::string_view value) {
    lines_.push_back({std::string(name), std::string(value)});
  }
  void add(std::string_view name, std::uint64_t value) { add(name, std::to_string(value)); }
  void add(std::string_view name, timeval time) {
    add(name, fmt::format("{}.{:06}", time.tv_sec, time.tv_usec));
  }

  std::vector<protocol::Statistic> take() { return std::move(lines_); }

 private:
  std::vector<protocol::Statistic> lines_;
};

}  // namespace

std::string_view name_of(Medium medium) {
  constexpr std::array kNames = {"dax", "forced_dax", "disk", "tmpfs", "unnamed"};
  return kNames.at(static_cast<std::size_t>(medium));
}

std::string_view name_of(StartKind kind) {
  constexpr std::array kNames = {"empty", "after_clean_stop", "after_crash", "rebuilt",
                                 "rebuilt_with_evictions"};
  return kNames.at(static_cast<std::size_t>(kind));
}

std::optional<std::vector<protocol::Statistic>> Statistics::report(std::string_view group) const {
  if (group.empty()) return general();
  if (group == "index") return index();
  if (group == "pool") return pool();
  return std::nullopt;
}

std::vector<protocol::Statistic> Statistics::general() const {
  using Counters = WorkerCounters;
  const StoreStats store = store_.stats();
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const auto uptime = std::chrono::steady_clock::now() - started_;

  Report report;
  report.add("pid", getpid());
  report.add("uptime", duration_cast<std::chrono::seconds>(uptime).count());
  report.add("time", store_.catalog().clock.now());
  report.add("version", protocol::kCompatibleVersion);
  report.add("stillcached_version", STILLCACHED_VERSION);
  report.add("pointer_size", sizeof(void*) * CHAR_BIT);
  report.add("rusage_user", usage.ru_utime);
  report.add("rusage_system", usage.ru_stime);
  report.add("max_connections", options_.max_connections);
  report.add("curr_connections", connections_.open);
  report.add("total_connections", connections_.accepted.value());
  report.add("rejected_connections", connections_.rejected.value());
  report.add("listen_disabled_num", connections_.accept_pauses.value());

  const auto both = [this](HitsAndMisses Counters::* command) {
    return total(command, &HitsAndMisses::hits) + total(command, &HitsAndMisses::misses);
  };
  report.add("cmd_get", both(&Counters::get));
  report.add("cmd_set", total(&Counters::cmd_set));
  report.add("cmd_flush", total(&Counters::cmd_flush));
  report.add("cmd_touch", both(&Counters::touch));
  for (const auto& [name, command] : {std::pair{"get", &Counters::get},
                                      {"delete", &Counters::remove},
                                      {"incr", &Counters::incr},
                                      {"decr", &Counters::decr},
                                      {"cas", &Counters::cas},
                                      {"touch", &Counters::touch}}) {
    report.add(fmt::format("{}_hits", name), total(command, &HitsAndMisses::hits));
    report.add(fmt::format("{}_misses", name), total(command, &HitsAndMisses::misses));
  }
  report.add("cas_badval", total(&Counters::cas_badval));
  report.add("store_too_large", total(&Counters::store_too_large));
  report.add("store_no_memory", total(&Counters::store_no_memory));
  report.add("bytes_read", total(&Counters::bytes_read));
  report.add("bytes_written", total(&Counters::bytes_written));
  report.add("limit_maxbytes", store_.catalog().pool.budget_bytes());
  report.add("threads", options_.worker_threads);
  report.add("conn_yields", total(&Counters::conn_yields));
  report.add("hash_bytes", store.index_bytes);
  report.add("hash_is_expanding", store.index.resizing ? 1 : 0);
  report.add("bytes", store.live.bytes);
  report.add("curr_items", store.live.items);
  report.add("total_items", total(&Counters::total_items));
  report.add("evictions", store.items_evicted);
  report.add("reclaimed", store.items_reclaimed);
  return report.take();
}

std::vector<protocol::Statistic> Statistics::index() const {
  const StoreStats store = store_.stats();
  Report report;
  report.add("engine", store_.engine());
  report.add("bytes", store.index_bytes);
  report.add("slots", store.index.capacity_slots);
  report.add("resizing", store.index.resizing ? 1 : 0);
  report.add("resizes", store.index.resizes);
  report.add("slots_moved_in_background", store.index.slots_moved_in_background);
  report.add("slots_moved_by_writers", store.index.slots_moved_by_writers);
  for (const auto& [name, value] : store.index.details) report.add(name, value);
  return report.take();
}

std::vector<protocol::Statistic> Statistics::pool() const {
  const StoreStats store = store_.stats();
  Report report;
  report.add("medium", name_of(medium_));
  report.add("last_start", name_of(store_.start_kind()));
  report.add("counts_exact", store.is_live_exact ? 1 : 0);
  report.add("extent_bytes", store_.catalog().pool.extent_bytes());
  report.add("free_bytes", store.free_bytes);
  report.add("segments_cleaned", store.segments_cleaned);
  report.add("bytes_copied", store.bytes_copied);
  report.add("tombstones_carried", store.tombstones_carried);
  report.add("write_waits", total(&WorkerCounters::write_waits));
  report.add("damage_found", store.damage_found);
  return report.take();
}

}  // namespace stillcached
