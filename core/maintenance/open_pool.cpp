#include "core/maintenance/open_pool.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <memory>
#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "core/base/system_error.h"
#include "core/base/text.h"
#include "core/maintenance/conversion.h"
#include "core/maintenance/repair.h"
#include "core/pool/blank_file.h"
#include "core/pool/create_pool_file.h"
#include "core/pool/pool_damage.h"

namespace stillcached {
namespace {

/// Thrown to stop a store that is about to drop items in place; see OpenPool::guards_items_.
struct LossAhead : Cancelled {};

/// What can still be read from a damaged pool, to carry over to the pool that replaces it.
struct Remains {
  std::optional<std::size_t> budget_bytes;
  std::optional<std::string> engine;
  std::unique_ptr<PoolRoot> root = std::make_unique<PoolRoot>();
};

Remains read_remains(const std::filesystem::path& path) {
  Remains remains;
  try {
    const PoolImage image(path);
    remains.budget_bytes = image.pool().budget_bytes();
    remains.engine = engine_of(image.pool().root());
    std::memcpy(static_cast<void*>(remains.root.get()), &image.pool().root(), sizeof(PoolRoot));
    if (!remains.root->era_ceiling.try_load())
      remains.root->era_ceiling = guess_ceiling(image.pool());
  } catch (const PoolDamage&) {
    return {};
  }
  return remains;
}

/// Returns the name that the damaged file has from now on.
std::string replace_damaged_file(const std::filesystem::path& file, const PoolGeometry& geometry,
                                 const PoolFiller& fill) {
  const std::filesystem::path aside = file.string() + ".damaged";
  // Remove an earlier damaged file first, so that its room is free for the new pool.
  std::filesystem::remove(aside);
  replace_pool_file(file, geometry, [&](const Pool& fresh) {
    fill(fresh);
    // With a hard link, the damaged file also keeps its own name until the new pool takes it. So
    // after a crash, the next start simply repeats the reset.
    if (link(file.c_str(), aside.c_str()) != 0) std::filesystem::rename(file, aside);
  });
  return aside.string();
}

}  // namespace

std::string describe_failure(std::string_view action, const std::filesystem::path& path,
                             const std::exception& error) {
  std::string line = fmt::format("cannot {} {}: {}", action, path.string(), error.what());
  if (dynamic_cast<const PoolDamage*>(&error) == nullptr) return line;
  return fmt::format("{}; run stillcached check --repair {}, or give --on-damage reset", line,
                     path.string());
}

OpenPool::OpenPool(PoolOptions options, const Clock& clock, StoreOptions store_options)
    : options_(std::move(options)),
      clock_(clock),
      store_options_(std::move(store_options)),
      is_device_(is_dax_device(options_.path)),
      guards_items_(!is_device_) {
  try {
    open_or_reset();
  } catch (const std::runtime_error& error) {
    if (action_ == nullptr) throw;
    throw std::runtime_error(describe_failure(action_, options_.path, error));
  }
  if (start_kind_ && store_->start_kind() != StartKind::emptied)
    store_->set_start_kind(*start_kind_);
  store_->set_left_open(was_left_open_);
  file_->prepare_free_extents();
  // The file cannot be replaced while the store is serving, so a later rebuild works in place.
  guards_items_ = false;
}

void OpenPool::open_or_reset() {
  try {
    create_if_missing();
    open();
  } catch (const PoolDamage& damage) {
    if (options_.on_damage == OnDamage::refuse) throw;
    file_.reset();
    reset(damage);
    open();
    start_kind_ = StartKind::reset;
  }
}

void OpenPool::submit(const PoolGeometry& geometry) {
  const char* action = std::exchange(action_, nullptr);
  options_.accept_budget(geometry.budget_bytes());
  action_ = action;
}

void OpenPool::create_if_missing() {
  const std::filesystem::path& path = options_.path;
  const bool is_missing = access(path.c_str(), F_OK) != 0 && errno == ENOENT;
  if (!is_missing && !(is_device_ ? is_blank_device(path) : BlankFile::is_at(path))) return;
  action_ = "create";
  if (is_device_) return create_pool_on_device(path);
  const auto geometry =
      PoolGeometry::for_budget(options_.budget_bytes.value_or(options_.default_budget_bytes));
  submit(geometry);
  if (is_missing) return create_pool_file(path, geometry);
  create_pool_in_blank_file(path, geometry);
  store_options_.start.report(fmt::format("{} held nothing, and is a new pool now", path.string()));
}

void OpenPool::open() {
  // The loop ends, since each conversion removes a cause of LossAhead. A copy leaves an index that
  // fits, emptying leaves no items to be stale, and a conversion that leaves the file unchanged
  // clears `guards_items_`.
  for (bool expects_loss = false;; expects_loss = true) {
    action_ = "open";
    try {
      return open_store(prepare(expects_loss));
    } catch (const LossAhead&) {
      file_.reset();
    }
  }
}

void OpenPool::open_store(const std::optional<StartPlan>& plan) {
  file_.emplace(options_.path);
  if (is_device_) {
    limit_device(file_->pool());
  } else {
    file_handle_ = FileDescriptor(::open(options_.path.c_str(), O_PATH | O_CLOEXEC));
  }
  StoreOptions options = store_options_;
  options.start.report.listeners().before_loss = [this] {
    if (guards_items_) throw LossAhead();
  };
  // The downtime may have passed --max-downtime since `prepare` examined the file.
  const std::optional<StartPlan> made =
      plan ? plan : plan_start(file_->pool(), clock_, options.start);
  if (made->is_stale) options.start.report.announce_loss();
  store_.emplace(file_->pool(), clock_, options, made);
}

/// Examines the pool, and converts it if necessary. Returns the plan for the start, or nothing if
/// the file may have been replaced, in which case the caller must plan again.
std::optional<StartPlan> OpenPool::prepare(bool expects_loss) {
  PoolImage image(options_.path);
  if (image.container_fault()) throw PoolDamage(*image.container_fault());
  const Pool& pool = image.pool();
  const PoolGeometry geometry =
      options_.budget_bytes ? PoolGeometry::for_budget(*options_.budget_bytes) : pool.geometry();
  submit(geometry);
  const char* action = std::exchange(action_, nullptr);
  options_.accept_pool(pool);
  action_ = action;
  if (is_device_ && geometry.budget_bytes() > pool.budget_bytes()) {
    throw std::runtime_error(
        fmt::format("the device holds only {}; lower -m", format_bytes(pool.budget_bytes())));
  }
  if (!expects_loss) was_left_open_ = pool.root().index_state == IndexState::in_use;
  if (is_device_) return plan_start(pool, clock_, store_options_.start);
  remove_stale_replacement(options_.path);
  PreviousPool(options_.path).settle();
  if (!expects_loss) mention_previous_pool();
  if (geometry.budget_bytes() == pool.budget_bytes() && !expects_loss &&
      !was_down_too_long(pool, clock_, store_options_.start)) {
    return plan_start(pool, clock_, store_options_.start);
  }
  convert(image, geometry);
  action_ = "open";
  return std::nullopt;
}

void OpenPool::convert(PoolImage& image, const PoolGeometry& geometry) {
  const Pool& pool = image.pool();
  if (geometry.budget_bytes() != pool.budget_bytes()) {
    action_ = "resize";
    // `replace_pool_file` would find this too, but only after the log has been read.
    if (const auto obstacle = obstacle_to_replacing(options_.path)) {
      throw std::runtime_error(
          fmt::format("{}, or keep -m {}", *obstacle, pool.budget_bytes() >> 20));
    }
  }
  const bool is_stale = was_down_too_long(pool, clock_, store_options_.start);
  // Called only to throw if the metadata is damaged. It does not read the log of a stale pool.
  if (is_stale) plan_start(pool, clock_, store_options_.start);
  // A file that this process may not write must not be replaced either.
  throw_errno_unless(faccessat(AT_FDCWD, options_.path.c_str(), W_OK, AT_EACCESS) == 0);

  Conversion conversion(options_.path, image, geometry, clock_, store_options_, options_.warn);
  try {
    const std::optional<StartKind> kind =
        is_stale ? conversion.drop_all_items() : conversion.copy_items();
    if (kind) start_kind_ = kind;
    guards_items_ = kind.has_value();
  } catch (const NoRoom& lack) {
    const PreviousPool previous(options_.path);
    if (previous.size_bytes().value_or(0) < lack.missing_bytes) throw;
    throw std::runtime_error(
        fmt::format("{}, or remove {}", lack.what(), previous.path().string()));
  }
}

void OpenPool::mention_previous_pool() const {
  const PreviousPool previous(options_.path);
  const std::optional<std::uint64_t> bytes = previous.size_bytes();
  if (!bytes) return;
  store_options_.start.report(fmt::format(
      "{} ({}) is the pool as it was before a start dropped most of its items; remove it, or go "
      "back to it with `{}` while the server is stopped",
      previous.path().string(), format_bytes(*bytes), previous.command_to_go_back()));
}

void OpenPool::limit_device(const Pool& pool) const {
  if (!options_.budget_bytes) return;
  const std::size_t bytes = std::max(*options_.budget_bytes, PoolGeometry::kMinBudgetBytes);
  pool.root().allowed_extents = std::min(bytes / pool.extent_bytes(), pool.extent_count());
}

void OpenPool::reset(const std::exception& damage) {
  action_ = "reset";
  const std::filesystem::path& path = options_.path;
  const Remains remains = read_remains(path);
  if (!store_options_.start.engine) store_options_.start.engine = remains.engine;
  const auto inherit = [&](const Pool& fresh) { inherit_era_and_time(*remains.root, fresh); };
  const auto warn = [&](std::string_view fate) {
    if (options_.warn) options_.warn(fmt::format("{}: {}; {}", path.string(), damage.what(), fate));
  };
  if (is_device_) {
    warn("it is overwritten with an empty pool");
    return create_pool_on_device(path, inherit);
  }

  const auto geometry = PoolGeometry::for_budget(
      options_.budget_bytes.value_or(remains.budget_bytes.value_or(options_.default_budget_bytes)));
  submit(geometry);
  const std::filesystem::path file = canonical(path);
  std::optional<BackingFile> damaged(std::in_place, file, O_RDONLY);
  damaged->lock();
  std::optional<std::string> obstacle = obstacle_to_replacing(file);
  try {
    if (!obstacle)
      return warn("it is set aside as " + replace_damaged_file(file, geometry, inherit));
  } catch (const NoRoom& lack) {
    if (lack.missing_bytes > damaged->size_bytes()) throw;
  }
  warn(obstacle ? "it cannot be given another name, so it is discarded"
                : "there is no room for a second pool, so it is discarded");
  std::filesystem::resize_file(file, 0);
  damaged.reset();
  create_pool_in_blank_file(file, geometry, inherit);
}

}  // namespace stillcached
