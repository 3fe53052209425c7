#include "core/maintenance/open_pool.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <memory>
#include <utility>

#include <fmt/core.h>

#include "core/base/text.h"
#include "core/maintenance/transfer.h"
#include "core/pool/create_pool_file.h"
#include "core/pool/pool_damage.h"

namespace stillcached {
namespace {

/// What can still be read of a damaged pool, for its successor.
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
  } catch (const PoolDamage&) {
    return {};
  }
  return remains;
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
      is_device_(is_dax_device(options_.path)) {
  try {
    open_or_reset();
  } catch (const std::runtime_error& error) {
    if (action_ == nullptr) throw;
    throw std::runtime_error(describe_failure(action_, options_.path, error));
  }
  if (start_kind_ && store_->start_kind() != StartKind::emptied)
    store_->set_start_kind(*start_kind_);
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
  if (is_device_ ? !is_blank_device(path) : access(path.c_str(), F_OK) == 0 || errno != ENOENT) {
    return;
  }
  action_ = "create";
  if (is_device_) return create_pool_on_device(path);
  const auto geometry =
      PoolGeometry::for_budget(options_.budget_bytes.value_or(options_.default_budget_bytes));
  submit(geometry);
  create_pool_file(path, geometry);
}

void OpenPool::open() {
  action_ = "open";
  const std::optional<StartPlan> plan = prepare();
  file_.emplace(options_.path);
  if (is_device_) limit_device(file_->pool());
  store_.emplace(file_->pool(), clock_, store_options_, plan);
}

/// Returns nothing if the file is another one now.
std::optional<StartPlan> OpenPool::prepare() {
  PoolImage image(options_.path);
  if (image.container_fault()) throw PoolDamage(*image.container_fault());
  const Pool& pool = image.pool();
  const PoolGeometry geometry =
      options_.budget_bytes ? PoolGeometry::for_budget(*options_.budget_bytes) : pool.geometry();
  submit(geometry);
  if (is_device_ && geometry.budget_bytes() > pool.budget_bytes()) {
    throw std::runtime_error(
        fmt::format("the device holds only {}; lower -m", format_bytes(pool.budget_bytes())));
  }
  if (!is_device_) remove_stale_replacement(options_.path);
  if (is_device_ || geometry.budget_bytes() == pool.budget_bytes()) {
    return plan_start(pool, clock_, store_options_.start);
  }
  resize(image, geometry);
  action_ = "open";
  return std::nullopt;
}

void OpenPool::resize(PoolImage& image, const PoolGeometry& geometry) {
  action_ = "resize";
  const Reporter& report = store_options_.start.report;
  const std::string old_size = format_bytes(image.pool().budget_bytes());
  image.allow_changes();
  // With its own engine, since only the copy is to have another.
  StoreOptions source_options = store_options_;
  source_options.start.engine.reset();
  source_options.start.serves = false;
  Store source(image.pool(), clock_, source_options);

  Transferred counts;
  const auto copy = [&] {
    replace_pool_file(options_.path, geometry, [&](const Pool& target) {
      counts = transfer_items(source, target, clock_, store_options_);
    });
  };
  try {
    copy();
  } catch (const IndexDamage&) {
    source.rebuild_index();
    copy();
  }
  if (report) {
    report(fmt::format("resized {} from {} to {}: kept {} items and evicted {}",
                       options_.path.string(), old_size, format_bytes(geometry.budget_bytes()),
                       counts.items - counts.evicted, counts.evicted));
  }
  const bool has_evicted =
      counts.evicted > 0 || source.start_kind() == StartKind::rebuilt_with_evictions;
  start_kind_ = has_evicted ? StartKind::resized_with_evictions : StartKind::resized;
  if (source.start_kind() == StartKind::emptied) start_kind_ = StartKind::emptied;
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
  const auto carry_on = [&](const Pool& fresh) { carry_on_from(*remains.root, fresh); };
  const auto warn = [&](std::string_view fate) {
    if (options_.warn) options_.warn(fmt::format("{}: {}; {}", path.string(), damage.what(), fate));
  };
  if (is_device_) {
    warn("it is overwritten with an empty pool");
    return create_pool_on_device(path, carry_on);
  }

  const auto geometry = PoolGeometry::for_budget(
      options_.budget_bytes.value_or(remains.budget_bytes.value_or(options_.default_budget_bytes)));
  submit(geometry);
  const std::filesystem::path file = canonical(path);
  const std::filesystem::path aside = file.string() + ".damaged";
  const PoolPlace damaged(file, O_RDONLY);
  damaged.lock();
  // It keeps its own name too until the new pool takes that, so a crash only repeats this.
  std::filesystem::remove(aside);
  create_hard_link(file, aside);
  try {
    replace_pool_file(file, geometry, carry_on);
    return warn(fmt::format("it is set aside as {}", aside.string()));
  } catch (const NoRoom& lack) {
    std::filesystem::remove(aside);
    if (lack.missing_bytes > damaged.size_bytes()) throw;
  }
  warn("there is no room for a second pool, so it is discarded");
  std::filesystem::resize_file(file, 0);
  replace_pool_file(file, geometry, carry_on);
}

}  // namespace stillcached
