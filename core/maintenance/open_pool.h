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
  /// If unset, an existing pool keeps its size, and a new file gets `default_budget_bytes`.
  std::optional<std::size_t> budget_bytes = std::nullopt;
  std::size_t default_budget_bytes = 0;
  OnDamage on_damage = OnDamage::refuse;
  /// Called with the size that the pool will have, before anything is changed. An exception that it
  /// throws reaches the caller unchanged.
  std::function<void(std::size_t budget_bytes)> accept_budget = [](std::size_t) {};
  /// The same, with the pool as it was found.
  std::function<void(const Pool&)> accept_pool = [](const Pool&) {};
  Reporter warn = {};
};

/// Opens the store in a file or on a DAX device when the server starts. If necessary, it first
/// creates the pool, converts it (see conversion.h), or replaces a damaged one. A pool that is
/// refused is left as it was.
class OpenPool {
 public:
  /// Throws an error of one line that names the file, the cause and the remedy, or throws
  /// Cancelled.
  OpenPool(PoolOptions options, const Clock& clock, StoreOptions store_options);

  Store& store() { return *store_; }
  Medium medium() const { return file_->medium(); }
  const BackingFile& backing_file() const { return file_->backing_file(); }
  /// A descriptor for the file that was opened, even if that has been renamed since. It is only for
  /// fstat, and does not hold the lock. Only the first call returns it. Empty for a device.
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
  bool was_left_open_ = false;  ///< as the pool was found, before any conversion
  /// If true, a store that is about to drop items in place is stopped with LossAhead, so that a
  /// Conversion can drop them instead, and keep the old file.
  bool guards_items_;
  FileDescriptor file_handle_;
  std::optional<PoolFile> file_;
  std::optional<Store> store_;
};

/// Returns the error message for a failure to `action` the pool at `path`. If the pool is damaged,
/// the message says how to repair it.
std::string describe_failure(std::string_view action, const std::filesystem::path& path,
                             const std::exception& error);

}  // namespace stillcached
