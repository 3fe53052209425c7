#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "core/pool/bus_error.h"
#include "core/pool/file_page_cache.h"
#include "core/pool/mapping.h"
#include "core/pool/medium.h"
#include "core/pool/pool.h"

namespace stillcached {

/// A view of a pool's file or device, for examining or copying the pool without changing it. It
/// does not use libpmemobj, which writes to whatever it opens and trusts what it finds there.
/// Nothing that is done to an image reaches the file.
class PoolImage {
 public:
  enum class Lock { required, if_free };

  /// The missing part of a truncated file reads as zeroes. Throws PoolDamage if the file was a pool
  /// but has no root left. If it cannot be read for another reason, throws with the cause.
  explicit PoolImage(const std::filesystem::path& path, Lock lock = Lock::required);

  /// Read-only until `allow_changes`.
  const Pool& pool() const { return *pool_; }
  const BackingFile& backing_file() const { return backing_file_; }
  bool is_in_use() const { return is_in_use_; }

  /// What is wrong, if anything, with the file's length or with libpmemobj's part of it. With such
  /// a fault the pool cannot be opened, but its items can be copied out of the image.
  const std::optional<std::string>& container_fault() const { return container_fault_; }

  /// Makes the image writable. Each page that is then changed takes DRAM. Not for a device, which
  /// has no private mappings.
  void allow_changes();

 private:
  void pad_to(std::size_t bytes);

  BackingFile backing_file_;
  bool is_in_use_ = false;
  Mapping mapping_;
  std::optional<BusErrorReport> bus_error_report_;
  std::optional<std::string> container_fault_;
  Persistence none_;
  std::optional<ReadOnlyPageCache> page_cache_;
  std::optional<Pool> pool_;
};

}  // namespace stillcached
