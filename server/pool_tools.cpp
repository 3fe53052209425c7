#include "server/pool_tools.h"

#include <sysexits.h>

#include <algorithm>
#include <cstdio>
#include <ctime>

#include <fmt/chrono.h>
#include <fmt/core.h>

#include "core/base/text.h"
#include "core/index/index.h"
#include "core/maintenance/check_pool.h"
#include "core/maintenance/tier_header.h"
#include "core/pool/medium_limits.h"
#include "core/pool/pool_clock.h"
#include "core/pool/pool_damage.h"
#include "core/pool/pool_image.h"
#include "core/recovery/damage.h"
#include "core/recovery/start_plan.h"

namespace stillcached {
namespace {

void print_field(std::string_view name, std::string_view value) {
  fmt::print("{:<14}{}\n", std::string(name) + ":", printable(value));
}

void print_aside(std::string_view line) {
  fmt::print(stderr, "stillcached: {}\n", printable(line));
}

std::string format_date(std::uint64_t time) {
  return fmt::format("{:%Y-%m-%d %H:%M:%S} UTC", fmt::gmtime(static_cast<std::time_t>(time)));
}

void print_extents(const ExtentAccount& extents) {
  std::string text = fmt::format("{} = {} log + {} index + {} free",
                                 extents.log + extents.index + extents.free + extents.page_tables +
                                     extents.quarantined + extents.lost,
                                 extents.log, extents.index, extents.free);
  if (extents.page_tables > 0) text += fmt::format(" + {} for the tier", extents.page_tables);
  if (extents.quarantined > 0) text += fmt::format(" + {} quarantined", extents.quarantined);
  if (extents.lost > 0) text += fmt::format(" + {} lost", extents.lost);
  print_field("extents", text);
}

std::string_view describe_state(const PoolImage& image) {
  if (image.is_in_use()) return "in use";
  const PoolRoot& root = image.pool().root();
  const std::optional<std::string_view> engine = engine_of(root);
  if (engine && Index::residence_of(*engine) == Residence::memory) {
    return root.index_state == IndexState::closed ? "stopped cleanly; a start rebuilds the index"
                                                  : "left by a crash; a start rebuilds the index";
  }
  if (root.index_state == IndexState::closed) return "stopped cleanly";
  if (root.index_state != IndexState::in_use) return "without an index; a start builds one";
  return image.pool().is_continuous()
             ? "left by a crash; a start resumes at once"
             : "left by a crash of the machine, or copied in use; a start rebuilds the index";
}

void print_tier(const Pool& pool) {
  for (const PageTable& table : PageTable::all_in(pool)) {
    if (!table.is_committed() || !table.is_sound()) continue;
    const TierFileSpec spec = table.spec();
    std::size_t used_pages = 0;
    for (std::uint32_t page = 0; page < spec.page_count; ++page)
      used_pages += table.row(page).opening != 0 ? 1 : 0;
    const std::optional<TierHeader> header = TierHeader::at(spec.path);
    print_field(
        "tier",
        fmt::format("{}: {}, with {} of {} pages in use{}", spec.path,
                    format_bytes(spec.page_bytes * spec.page_count), used_pages, spec.page_count,
                    header && header->id == spec.id ? "" : "; the file is not there"));
  }
}

int describe_tier_file(const std::filesystem::path& path, const TierHeader& header) {
  print_field("tier", path.string());
  print_field("format", std::to_string(header.format_version));
  print_field("size",
              fmt::format("{}, in pages of {}", format_bytes(header.page_bytes * header.page_count),
                          format_bytes(header.page_bytes)));
  print_field("state", "it holds values for a pool, which knows the rest");
  return EX_OK;
}

void print_contents(const Pool& pool) {
  const PoolRoot& root = pool.root();
  if (root.allowed_extents < pool.extent_count()) {
    print_field("limit", format_bytes(root.allowed_extents * pool.extent_bytes()));
  }
  std::size_t log_bytes = 0;
  for (ExtentId extent = pool.first_extent(); extent < pool.table_rows(); ++extent) {
    if (pool.owner(extent).is_segment()) log_bytes += pool.entry(extent).committed_bytes;
  }
  print_field("log", format_bytes(log_bytes) + " of records, live and dead");
  print_tier(pool);
  const Moment last = PoolClock::last_recorded(pool);
  print_field("last served", last.time != 0 ? format_date(last.system_time) : "never");
  if (root.flush_all_deadline != 0)
    print_field("flush due", format_date(root.flush_all_deadline - last.lead()));
}

int describe(const std::filesystem::path& path) {
  const PoolImage image(path, PoolImage::Lock::if_free);
  const Pool& pool = image.pool();
  print_field("pool", path.string());
  print_field("format", std::to_string(pool.identity().format_version));
  print_field("medium", name_of(image.backing_file().medium()));
  print_field("size", fmt::format("{}, in extents of {}", format_bytes(pool.budget_bytes()),
                                  format_bytes(pool.extent_bytes())));
  print_field("index", engine_of(pool.root()).value_or("none"));
  print_field("state", describe_state(image));
  print_extents(account_for_extents(pool));
  for (const std::string& limit : limits_of(image.backing_file())) print_field("warning", limit);

  // Skip this check while a server is running: a row of the extent table that it is changing may
  // look inconsistent.
  const std::vector<Damage> found =
      image.is_in_use() ? std::vector<Damage>() : find_metadata_damage(pool);
  if (found.empty() && !image.container_fault()) {
    print_contents(pool);
    return EX_OK;
  }
  print_field("damage", found.empty() ? *image.container_fault() : found.front().what);
  return EX_DATAERR;
}

void print_findings(const Findings& findings) {
  constexpr std::size_t kMostLines = 20;
  print_extents(findings.extents);
  if (findings.items) print_field("items", std::to_string(*findings.items));
  if (const auto& tier = findings.tier) {
    print_field("in tier", std::to_string(tier->items));
    for (const auto& [path, cause, items] : tier->losses) {
      print_field("warning",
                  fmt::format("{} of those values cannot be read from {} ({}), and will be misses",
                              items, path, cause));
    }
  }
  for (std::size_t line = 0; line < std::min(findings.faults.size(), kMostLines); ++line) {
    print_field("damage", findings.faults[line]);
  }
  if (findings.faults.size() > kMostLines) {
    print_field("damage", fmt::format("in {} more places", findings.faults.size() - kMostLines));
  }
}

void repair(const ToolOptions& options, const Findings& findings) {
  std::fflush(stdout);
  const Repaired repaired =
      repair_pool(options.pool_path, findings,
                  options.keeps_older ? OlderItems::keep : OlderItems::drop, print_aside);
  std::string result = fmt::format("repaired, with {} items", repaired.items);
  if (repaired.has_lost_records && !options.keeps_older) {
    result += "; those that were not newer than the damage are dropped";
  }
  if (findings.items_lost_by_index > 0 && !options.keeps_older) {
    result +=
        fmt::format("; the {} that the index had lost are dropped", findings.items_lost_by_index);
  }
  if (repaired.has_evicted) result += "; the oldest were evicted for lack of room";
  print_field("result", result);
  if (options.keeps_older) {
    print_aside("warning: items that were deleted, replaced or flushed may have come back");
  }
}

int check_and_repair(const ToolOptions& options) {
  const Findings findings = check_pool(options.pool_path, print_aside);
  print_field("pool", options.pool_path.string());
  print_findings(findings);
  if (findings.faults.empty()) {
    print_field("result", findings.why_rebuild.empty()
                              ? "sound"
                              : fmt::format("sound; a start rebuilds the index, since {}",
                                            findings.why_rebuild));
    return EX_OK;
  }
  if (!options.repairs) {
    print_field("result", "damaged; run check --repair");
    return EX_DATAERR;
  }
  repair(options, findings);
  return EX_OK;
}

}  // namespace

int run_pool_tool(const ToolOptions& options) {
  using enum ToolOptions::Tool;
  if (options.tool == help) {
    fmt::print("{}", kPoolToolsUsage);
    return EX_OK;
  }
  const std::string path = options.pool_path.string();
  try {
    if (const std::optional<TierHeader> header = TierHeader::at(options.pool_path)) {
      if (options.tool == info) return describe_tier_file(options.pool_path, *header);
      throw std::runtime_error("it is a file of a tier; check its pool, which reads it too");
    }
    return options.tool == info ? describe(options.pool_path) : check_and_repair(options);
  } catch (const PoolDamage& damage) {
    print_aside(fmt::format("{}: {}; nothing can be saved, so remove it", path, damage.what()));
    return EX_DATAERR;
  } catch (const std::runtime_error& error) {
    const char* action = options.tool == info ? "read" : (options.repairs ? "repair" : "check");
    throw std::runtime_error(fmt::format("cannot {} {}: {}", action, path, error.what()));
  }
}

}  // namespace stillcached
