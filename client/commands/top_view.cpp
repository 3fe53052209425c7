#include "client/commands/top_view.h"

#include <algorithm>
#include <cmath>
#include <initializer_list>

#include <fmt/core.h>

#include "client/base/escape.h"
#include "client/base/units.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

using Names = std::initializer_list<const char*>;

constexpr std::string_view kRowFormat = "{:>12} {:>9} {:>12} {:>14} {:>12} {:>8}";

std::uint64_t rounded(double number) { return std::llround(std::min(number, 1e18)); }

std::string as_percent(double part, double whole) {
  return whole > 0 ? fmt::format("{:.1f}%", 100 * part / whole) : "-";
}

/// Computes how the server's counters changed between two samples.
class Interval {
 public:
  Interval(const Sample& before, const Sample& now) : before_(before), now_(now) {}

  /// Sums the increases of the counters. One that has fallen was reset, by a restart or by `stats
  /// reset`, so it counts from zero.
  double growth(Names names) const {
    double sum = 0;
    for (const char* name : names) {
      const double earlier = before_.number(name);
      sum += now_.number(name) - (now_.number(name) >= earlier ? earlier : 0);
    }
    return sum;
  }

  std::uint64_t rate(Names names) const {
    return rounded(growth(names) / std::chrono::duration<double>(now_.time - before_.time).count());
  }

  std::uint64_t others() const {
    return rate({"cmd_touch", "cmd_flush", "delete_hits", "delete_misses", "incr_hits",
                 "incr_misses", "decr_hits", "decr_misses"});
  }
  std::uint64_t requests() const { return rate({"cmd_get", "cmd_set"}) + others(); }
  std::string hit_ratio() const {
    return as_percent(growth({"get_hits"}), growth({"get_hits", "get_misses"}));
  }

 private:
  const Sample& before_;
  const Sample& now_;
};

std::string count_of(const Sample& sample, const char* name) {
  return format_number(rounded(sample.number(name)));
}

std::string size_of(const Sample& sample, const char* name) {
  return format_bytes(rounded(sample.number(name)));
}

std::string resize_line(const Interval& interval, const Sample& now) {
  if (!now.has("index.engine")) return now.number("hash_is_expanding") > 0 ? "under way" : "none";
  const std::uint64_t moves =
      interval.rate({"index.slots_moved_in_background", "index.slots_moved_by_writers"});
  const std::string done = count_of(now, "index.resizes") + " done";
  if (moves == 0 && now.number("index.resizing") == 0) return "none; " + done;
  const bool has_share = now.has("index.resize_progress");
  return fmt::format("{}, {} slots/s; {}",
                     has_share ? format_bar(now.number("index.resize_progress")) : "under way",
                     format_number(moves), done);
}

}  // namespace

void Sample::add(const std::string& prefix, const Statistics& lines) {
  for (const auto& [name, value] : lines) values_[prefix + name] = value;
}

std::string Sample::text(const std::string& name) const {
  return has(name) ? as_text(values_.at(name)) : "";
}

double Sample::number(const std::string& name) const {
  const double value = protocol::parse_number<double>(text(name)).value_or(0);
  return std::isfinite(value) && value > 0 ? value : 0;
}

std::vector<std::string> top_screen(const Sample& before, const Sample& now) {
  const Interval interval(before, now);
  const bool is_stillcached = now.has("stillcached_version");
  std::vector<std::string> lines;
  const auto add = [&](std::string_view label, const std::string& text) {
    lines.push_back(fmt::format("{:13}{}", label, text));
  };
  add("Server", fmt::format("{} {}, up {}", is_stillcached ? "stillcached" : "memcached",
                            now.text(is_stillcached ? "stillcached_version" : "version"),
                            format_duration(rounded(now.number("uptime")))));
  add("Requests",
      fmt::format("{}/s (get {}, set {}, other {})", format_number(interval.requests()),
                  format_number(interval.rate({"cmd_get"})),
                  format_number(interval.rate({"cmd_set"})), format_number(interval.others())));
  const double hits = now.number("get_hits");
  add("Hit ratio", fmt::format("{} now, {} in all", interval.hit_ratio(),
                               as_percent(hits, hits + now.number("get_misses"))));
  add("Network", fmt::format("{}/s in, {}/s out, {}", format_bytes(interval.rate({"bytes_read"})),
                             format_bytes(interval.rate({"bytes_written"})),
                             format_count(rounded(now.number("curr_connections")), "connection")));
  add("Memory",
      fmt::format("{}  {} of {}, in {}",
                  format_bar(now.number("bytes") / std::max(now.number("limit_maxbytes"), 1.0)),
                  size_of(now, "bytes"), size_of(now, "limit_maxbytes"),
                  format_count(rounded(now.number("curr_items")), "item")));
  if (now.has("extstore_limit_maxbytes")) {
    add("Tier",
        fmt::format("{}  {} of {}, in {}; {} reads/s, {}/s written",
                    format_bar(now.number("extstore_bytes_used") /
                               std::max(now.number("extstore_limit_maxbytes"), 1.0)),
                    size_of(now, "extstore_bytes_used"), size_of(now, "extstore_limit_maxbytes"),
                    format_count(rounded(now.number("extstore_objects_used")), "item"),
                    format_number(interval.rate({"extstore_objects_read"})),
                    format_bytes(interval.rate({"extstore_bytes_written"}))));
  }
  add("Evictions", fmt::format("{}/s, {} in all", format_number(interval.rate({"evictions"})),
                               count_of(now, "evictions")));
  add("Index",
      size_of(now, "hash_bytes") +
          (is_stillcached ? fmt::format(", {}, {} slots, {} full", now.text("index.engine"),
                                        count_of(now, "index.slots"),
                                        as_percent(now.number("index.load_factor"), 1))
                          : ""));
  add("Resize", resize_line(interval, now));
  if (!is_stillcached) return lines;
  add("Pool", fmt::format("{}, durability {}; {} of log, {} free", now.text("pool.medium"),
                          now.text("pool.durability"), size_of(now, "pool.log_bytes"),
                          size_of(now, "pool.free_bytes")));
  return lines;
}

std::string top_heading() {
  return fmt::format(kRowFormat, "requests/s", "hits", "items", "bytes", "evictions/s", "resize");
}

std::string top_row(const Sample& before, const Sample& now) {
  const Interval interval(before, now);
  const std::string_view is_resizing = now.number("hash_is_expanding") > 0 ? "yes" : "no";
  return fmt::format(
      kRowFormat, interval.requests(), interval.hit_ratio(), rounded(now.number("curr_items")),
      rounded(now.number("bytes")), interval.rate({"evictions"}),
      now.has("index.resize_progress") ? as_percent(now.number("index.resize_progress"), 1)
                                       : is_resizing);
}

}  // namespace stillcached::client
