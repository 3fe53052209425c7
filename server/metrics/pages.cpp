#include "server/metrics/pages.h"

#include <algorithm>
#include <span>
#include <string>

#include <fmt/core.h>

#include "protocol/words.h"
#include "server/metrics/exposition.h"
#include "server/metrics/insight_metrics.h"
#include "server/metrics/metric_names.h"

namespace stillcached {
namespace {

using protocol::StatsGroup;
using Lines = Totals::mapped_type;

constexpr std::string_view kOnlySlab = R"(slab="1")";

/// Adds a metric for each of `names`, but skips those whose statistic is not in `lines`.
void add_each(std::span<const MetricName> names, const Lines& lines, Exposition& page) {
  for (const auto& [statistic, metric, help, type] : names) {
    const auto line = lines.find(statistic);
    if (line == lines.end()) continue;
    page.describe(metric, help, type);
    page.sample(metric, metric.starts_with("memcached_slab_") ? kOnlySlab : "", line->second);
  }
}

std::uint64_t count_in(const Lines& lines, const std::string& name) {
  return protocol::parse_number<std::uint64_t>(lines.at(name)).value();
}

/// Each command is counted under exactly one pair of labels (command and status), so the samples
/// add up to the total. Misses belong to no slab, so the per-slab metric leaves them out.
void add_commands(const Monitor& monitor, const Lines& general, bool is_of_slab, Exposition& page) {
  const std::string_view metric =
      is_of_slab ? "memcached_slab_commands_total" : "memcached_commands_total";
  const std::string slab_label = is_of_slab ? fmt::format("{},", kOnlySlab) : "";
  const auto add = [&](std::string_view command, std::string_view status, std::uint64_t count) {
    page.sample(metric, fmt::format(R"(command="{}",{}status="{}")", command, slab_label, status),
                count);
  };
  page.describe(metric, "Commands by their outcome. Each key of a get counts.");
  for (const std::string command : {"get", "delete", "incr", "decr", "cas", "touch"}) {
    add(command, "hit", count_in(general, command + "_hits"));
    if (!is_of_slab) add(command, "miss", count_in(general, command + "_misses"));
  }
  add("cas", "badval", count_in(general, "cas_badval"));
  if (!is_of_slab) add("flush", "hit", count_in(general, "cmd_flush"));
  // This is not computed as cmd_set minus the cas commands. Those are read at different moments, so
  // their difference could decrease, which a counter must not.
  std::uint64_t sets = 0;
  for (const WorkerCounters& worker : monitor.workers) sets += worker.stores_without_cas.value();
  add("set", "hit", sets);
}

void add_hits_by_list(const Lines& items, Exposition& page) {
  if (items.empty()) return;
  constexpr std::string_view kMetric = "memcached_slab_lru_hits_total";
  page.describe(kMetric, "Hits, which all count as those of cold items.");
  for (const std::string list : {"hot", "warm", "cold", "temporary"}) {
    page.sample(kMetric, fmt::format(R"(lru="{}",{})", list, kOnlySlab),
                count_in(items, "items:1:hits_to_" + list.substr(0, 4)));
  }
}

void add_identity(Totals& totals, Exposition& page) {
  const Lines& general = totals[StatsGroup::general];
  const Lines& pool = totals[StatsGroup::pool];
  page.add("memcached_version", "The memcached that this server stands in for.",
           fmt::format(R"(version="{}")", general.at("version")), 1);
  page.add("stillcached_info", "What this server is, and what its writes survive.",
           fmt::format(R"(version="{}",engine="{}",medium="{}",durability="{}")",
                       general.at("stillcached_version"), totals[StatsGroup::index].at("engine"),
                       pool.at("medium"), pool.at("durability")),
           1);
  page.add("stillcached_recovery_info", "How the pool was found at the start.",
           fmt::format(R"(kind="{}")", pool.at("last_start")), 1);
  page.add("stillcached_recovery_duration_seconds", "How long recovery took.", "",
           static_cast<double>(count_in(pool, "last_start_us")) / 1e6);
}

/// A server that has never been part of a group has none of these.
void add_replication(const Lines& lines, Exposition& page) {
  if (lines.empty() || lines.at("mode") == "off") return;
  page.add("stillcached_replication_info", "The node's group, and how it replicates.",
           fmt::format(R"(group="{}",mode="{}")", lines.at("group"), lines.at("mode")), 1);
  page.add("stillcached_replication_primary", "1 while it serves as the primary.", "",
           lines.at("serves_as") == "primary" ? 1 : 0);
  page.add("stillcached_replication_in_sync", "1 on a primary, and on a replica that is in sync.",
           "", lines.at("state") == "in_sync" ? 1 : 0);
  add_each(kReplicationMetrics, lines, page);
}

void add_latencies(const Monitor& monitor, Exposition& page) {
  constexpr auto kBounds = LatencyBuckets::kBoundsInMicroseconds;
  const std::string metric = "stillcached_command_duration_seconds";
  page.describe(metric, "From reading a command to writing its reply.", "histogram");
  std::uint64_t count = 0;
  for (std::size_t bucket = 0; bucket <= kBounds.size(); ++bucket) {
    for (const auto& worker : monitor.workers) count += worker.latencies.counts[bucket].value();
    const std::string bound = bucket < kBounds.size()
                                  ? fmt::format("{}", static_cast<double>(kBounds[bucket]) / 1e6)
                                  : "+Inf";
    page.sample(metric + "_bucket", fmt::format(R"(le="{}")", bound), count);
  }
  std::uint64_t microseconds = 0;
  for (const auto& worker : monitor.workers) {
    microseconds += worker.latencies.total_microseconds.value();
  }
  page.sample(metric + "_sum", "", static_cast<double>(microseconds) / 1e6);
  page.sample(metric + "_count", "", count);
}

std::string metrics_text(const Health& health, const Monitor& monitor) {
  Exposition page;
  page.add("memcached_up", "1 if requests are being answered.", "", health.trouble() ? 0 : 1);
  if (std::optional<Totals> totals = health.totals()) {
    add_identity(*totals, page);
    for (const bool is_of_slab : {false, true})
      add_commands(monitor, (*totals)[StatsGroup::general], is_of_slab, page);
    add_hits_by_list((*totals)[StatsGroup::items], page);
    add_each(kGeneralMetrics, (*totals)[StatsGroup::general], page);
    add_each(kSlabMetrics, (*totals)[StatsGroup::slabs], page);
    add_each(kItemMetrics, (*totals)[StatsGroup::items], page);
    add_each(kIndexMetrics, (*totals)[StatsGroup::index], page);
    add_each(kPoolMetrics, (*totals)[StatsGroup::pool], page);
    add_each(kExtstoreMetrics, (*totals)[StatsGroup::general], page);
    add_each(kTierMetrics, (*totals)[StatsGroup::tier], page);
    add_replication((*totals)[StatsGroup::replication], page);
    add_latencies(monitor, page);
    add_insight(monitor.insight, monitor.clock.now(), page);
  }
  return page.take_text();
}

/// For a proxy's health check: 200 if the node serves in this role, and otherwise 503.
Page role_page(std::string_view role, const Health& health, const Monitor& monitor) {
  if (const std::optional<std::string_view> trouble = health.trouble())
    return {503, fmt::format("{}\n", *trouble)};
  const Report::Counts none;
  Report report(none);
  monitor.replication.add_to(report);
  const std::vector<protocol::Statistic> lines = report.take_lines();
  const auto line = std::ranges::find(lines, "serves_as", &protocol::Statistic::name);
  const std::string service = line != lines.end() ? line->value : "nothing";
  return {service == role ? 200U : 503U, fmt::format("serves as {}\n", service)};
}

}  // namespace

Page monitoring_page(std::string_view path, const Health& health, const Monitor& monitor) {
  if (path == "/metrics") {
    return {200, metrics_text(health, monitor), "text/plain; version=0.0.4; charset=utf-8"};
  }
  if (path == "/healthz") {
    const std::optional<std::string_view> trouble = health.trouble();
    return {trouble ? 503U : 200U, fmt::format("{}\n", trouble.value_or("ready"))};
  }
  if (path == "/livez") {
    const bool is_alive = health.is_alive();
    return {is_alive ? 200U : 503U, is_alive ? "alive\n" : "a worker is stuck\n"};
  }
  if (path == "/primary" || path == "/replica") return role_page(path.substr(1), health, monitor);
  return {404, "there are only /metrics, /healthz, /livez, /primary and /replica\n"};
}

}  // namespace stillcached
