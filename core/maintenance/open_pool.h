#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>

#include "core/pool/pool_file.h"
#include "core/pool/pool_image.h"
#include "core/store.h"

namespace stillcached {

enum class OnDamage { refuse, reset };

struct PoolOptions {
  std::filesystem::path path;
  /// Left out, a pool keeps its size, and a new file gets the default.
  std::optional<std::size_t> budget_bytes = std::nullopt;
  std::size_t default_budget_bytes = 0;
  OnDamage on_damage = OnDamage::refuse;
  /// Is told the size that the pool will have, before anything is changed. What it throws
  /// passes through.
  std::function<void(std::size_t budget_bytes)> accept_budget = [](std::size_t) {};
  Reporter warn = {};
};

/// The store in a file or on a DAX device, which is first created, converted or set aside if that
/// is called for. A pool that is refused is left as it was.
class OpenPool {
 public:
  /// Throws one line that names the file, the cause and the way out; or Cancelled.
  OpenPool(PoolOptions options, const Clock& clock, StoreOptions store_options);

  Store& store() { return *store_; }
  Medium medium() const { return file_->medium(); }
  const PoolPlace& place() const { return file_->place(); }
  /// The file that was opened, whatever its name is by now: only for fstat, and without the lock.
  /// Good for one call, and empty for a device.
  FileDescriptor take_file_handle() { return std::move(file_handle_); }

 private:
  void open_or_reset();
  void open();
  void open_store(const std::optional<StartPlan>& plan);
  void submit(const PoolGeometry& geometry);
  void create_if_missing();
  std::optional<StartPlan> prepare(bool expects_loss);
  void convert(PoolImage& image, const PoolGeometry& geometry);
  void mention_previous_pool() const;
  void limit_device(const Pool& pool) const;
  void reset(const std::exception& damage);

  PoolOptions options_;
  const Clock& clock_;
  StoreOptions store_options_;
  const bool is_device_;
  const char* action_ = "open";  ///< null while the caller's own code runs
  std::optional<StartKind> start_kind_;
  bool was_left_open_ = false;  ///< as it was found, before any conversion
  /// Whether a store that is about to drop items is stopped, so that a conversion can do it.
  bool guards_items_;
  FileDescriptor file_handle_;
  std::optional<PoolFile> file_;
  std::optional<Store> store_;
};

/// The line for a failure to `action` the pool at `path`. For damage, it names the repair.
std::string describe_failure(std::string_view action, const std::filesystem::path& path,
                             const std::exception& error);

}  // namespace stillcached
