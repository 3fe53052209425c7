#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "core/pool/bus_error.h"
#include "core/pool/mapping.h"
#include "core/pool/medium.h"
#include "core/pool/pool.h"

namespace stillcached {

/// A pool's file or device, seen without libpmemobj, which writes to whatever it opens and trusts
/// what it finds there. Nothing that is done to an image reaches the file.
class PoolImage {
 public:
  enum class Lock { required, if_free };

  /// What is missing of a file that was cut reads as zeroes. Throws PoolDamage if it was a pool
  /// and has no root left, and otherwise says why it cannot be read.
  explicit PoolImage(const std::filesystem::path& path, Lock lock = Lock::required);

  /// Read-only until `allow_changes`.
  const Pool& pool() const { return *pool_; }
  const PoolPlace& place() const { return place_; }
  bool is_in_use() const { return is_in_use_; }

  /// What is wrong with the file's length or with libpmemobj's part of it. Then the pool cannot be
  /// opened, but its items can be copied out of the image.
  const std::optional<std::string>& container_fault() const { return container_fault_; }

  /// Each page that is changed then takes DRAM. Not for a device, which has no private mappings.
  void allow_changes();

 private:
  void pad_to(std::size_t bytes);

  PoolPlace place_;
  bool is_in_use_ = false;
  Mapping mapping_;
  std::optional<BusErrorReport> bus_error_report_;
  std::optional<std::string> container_fault_;
  Persistence none_;
  std::optional<Pool> pool_;
};

}  // namespace stillcached
