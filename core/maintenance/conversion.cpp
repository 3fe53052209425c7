#include "core/maintenance/conversion.h"

#include <sys/mman.h>

#include <utility>
#include <vector>

#include <fmt/format.h>

#include "core/base/system_error.h"
#include "core/base/text.h"
#include "core/pool/create_pool_file.h"
#include "core/pool/sync_in_steps.h"

namespace stillcached {
namespace {

bool loses_most(const Transferred& counts) { return counts.evicted > counts.items / 2; }

std::string failure_to_replace(const std::exception& error) {
  return fmt::format("a new one cannot take its place ({})", error.what());
}

}  // namespace

Conversion::Conversion(std::filesystem::path path, PoolImage& image, const PoolGeometry& geometry,
                       const Clock& clock, StoreOptions options, const Reporter& warn)
    : path_(std::move(path)),
      image_(image),
      geometry_(geometry),
      clock_(clock),
      options_(std::move(options)),
      warn_(warn),
      old_bytes_(image.pool().budget_bytes()),
      changes_engine_(options_.start.engine &&
                      options_.start.engine != engine_of(image.pool().root())),
      previous_(path_) {
  if (options_.start.engine) return;
  options_.start.engine = engine_of(image.pool().root()).value_or(Index::kNames.front());
}

std::uint64_t Conversion::new_file_bytes() const {
  return pool_file_bytes(geometry_, image_.backing_file().medium());
}

std::optional<StartKind> Conversion::copy_items() {
  const Reporter& report = options_.start.report;
  const std::string sizes =
      fmt::format("{} from {} to {}", path_.string(), format_bytes(old_bytes_),
                  format_bytes(geometry_.budget_bytes()));
  const auto [copied, obstacle] = is_resize() ? replace_with_copy() : try_replace_with_copy();
  if (!copied) {
    tell(fmt::format("the oldest items of {}, for lack of room for its index", path_.string()),
         obstacle);
    return std::nullopt;
  }
  const Transferred& counts = *copied;
  report(fmt::format("{}: kept {} items and evicted {}",
                     is_resize() ? "resized " + sizes : "rewrote " + path_.string(),
                     counts.items - counts.evicted, counts.evicted));
  if (loses_most(counts)) {
    tell(fmt::format("{} of the {} items of {}, which do not fit in {} with a {} index",
                     counts.evicted, counts.items, path_.string(),
                     format_bytes(geometry_.budget_bytes()), *options_.start.engine),
         obstacle);
  }
  if (counts.evicted == 0) return is_resize() ? StartKind::resized : StartKind::rebuilt;
  return is_resize() ? StartKind::resized_with_evictions : StartKind::rebuilt_with_evictions;
}

/// For a pool that keeps its size, and so can drop items in place if it cannot be replaced.
Conversion::Copy Conversion::try_replace_with_copy() {
  try {
    Obstacle obstacle = lack_of_room(new_file_bytes());
    if (obstacle) return {std::nullopt, std::move(obstacle)};
    return replace_with_copy();
  } catch (const std::runtime_error& error) {
    return {std::nullopt, failure_to_replace(error)};
  }
}

Conversion::Copy Conversion::replace_with_copy() {
  Store source = open_for_reading(image_, clock_, options_);
  Transferred counts;
  Obstacle obstacle;
  const auto copy = [&] {
    replace_pool_file(path_, geometry_, [&](const Pool& fresh) {
      counts = transfer_items(source, fresh, clock_, options_);
      write_out(fresh);
      if (!loses_most(counts)) return;
      obstacle = find_obstacle(ItemCount{.items = counts.items}, 0);
      if (!obstacle) obstacle = keep_old_file();
    });
  };
  try {
    copy();
  } catch (const IndexDamage&) {
    source.rebuild_index();
    copy();
  }
  return {counts, obstacle};
}

std::optional<StartKind> Conversion::drop_all_items() {
  const std::optional<ItemCount> count = count_old_items();
  const bool has_items = !count || count->items > 0;
  Obstacle obstacle = has_items ? find_obstacle(count, new_file_bytes()) : std::nullopt;
  const bool keeps = has_items && !obstacle;
  std::optional<StartKind> kind;
  try {
    if (keeps) previous_.make_room(new_file_bytes());
    if (keeps || is_resize()) {
      replace_pool_file(path_, geometry_, [&](const Pool& fresh) {
        inherit_era_and_time(image_.pool().root(), fresh);
        Store(fresh, clock_, {.start = {.engine = options_.start.engine, .serves = false}}).close();
        if (keeps) obstacle = keep_old_file();
      });
      kind = StartKind::emptied;
    }
  } catch (const std::runtime_error& error) {
    if (is_resize()) throw;
    obstacle = failure_to_replace(error);
  }
  if (has_items) {
    tell(fmt::format("{}all that {} held, since it was down for longer than --max-downtime",
                     count ? count->text() + " items, " : "", path_.string()),
         obstacle);
  }
  return kind;
}

/// Returns nothing if the log is damaged. That is no reason to refuse a pool that is about to be
/// emptied.
std::optional<ItemCount> Conversion::count_old_items() {
  try {
    Store old = open_for_reading(image_, clock_, options_);
    return count_items(old, options_.start.report);
  } catch (const std::runtime_error&) {
    return std::nullopt;
  }
}

Conversion::Obstacle Conversion::lack_of_room(std::uint64_t wanted_bytes) const {
  return previous_.lack_of_room(image_.backing_file().medium(), wanted_bytes);
}

Conversion::Obstacle Conversion::find_obstacle(const std::optional<ItemCount>& count,
                                               std::uint64_t wanted_bytes) const {
  if (Obstacle obstacle = lack_of_room(wanted_bytes)) return obstacle;
  return previous_.reason_to_spare(count, clock_, options_);
}

Conversion::Obstacle Conversion::keep_old_file() const {
  try {
    previous_.prepare();
    return std::nullopt;
  } catch (const std::runtime_error& error) {
    return fmt::format("it cannot be given another name ({})", error.what());
  }
}

/// Syncs the new file in steps. Otherwise the single sync just before the file gets its name would
/// do all the work, and could neither report progress nor be cancelled.
void Conversion::write_out(const Pool& fresh) const {
  if (image_.backing_file().medium() != Medium::disk) return;
  constexpr std::size_t kStepBytes = std::size_t{64} << 20;
  std::vector<std::span<std::byte>> written;
  for (const ExtentId extent : fresh.extents_where(
           [](ExtentOwner owner) { return owner.is_segment() || owner.use == ExtentUse::index; })) {
    written.push_back(fresh.bytes_of(extent));
  }
  sync_in_steps(fresh.memory().mapping, written, kStepBytes, options_.start.report,
                "writing the new file", [](std::span<std::byte> part) {
                  throw_errno_unless(msync(part.data(), part.size(), MS_SYNC) == 0);
                });
}

void Conversion::tell(std::string_view loss, const Obstacle& obstacle) const {
  previous_.settle();
  if (obstacle) {
    return warn_(
        fmt::format("this start drops {}; the old file is not kept, since {}", loss, *obstacle));
  }
  std::vector<std::string_view> flags;
  if (is_resize()) flags.emplace_back("-m");
  if (changes_engine_) flags.emplace_back("--index");
  // Named even if it did not cause the loss: the old file is out of use from this moment, so a
  // later start with this flag could empty it.
  if (options_.start.max_downtime) flags.emplace_back("--max-downtime");
  const std::string start =
      flags.empty() ? "with a larger -m" : fmt::format("without {}", fmt::join(flags, " and "));
  warn_(fmt::format("this start drops {}; the old file is kept as {}", loss,
                    previous_.path().string()));
  warn_(fmt::format("to go back, stop the server, run `{}`, and start it {}",
                    previous_.command_to_go_back(), start));
}

}  // namespace stillcached
