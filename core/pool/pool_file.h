#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "core/pool/bus_error.h"
#include "core/pool/continuity.h"
#include "core/pool/huge_pages.h"
#include "core/pool/medium.h"
#include "core/pool/pool.h"
#include "core/pool/shared_blocks.h"

namespace stillcached {

/// A pool in a libpmemobj file or on a DAX device, mapped and locked against other processes while
/// this lives.
class PoolFile {
 public:
  /// Requires that a PoolImage has found no fault in the container. Throws with the cause, as
  /// PoolDamage if libpmemobj finds one.
  explicit PoolFile(const std::filesystem::path& path);
  ~PoolFile();

  const Pool& pool() const { return *pool_; }
  const PoolPlace& place() const { return place_; }
  Medium medium() const { return place_.medium(); }

 private:
  /// Stays open for its lock, which on overlayfs a mapping alone would not hold.
  const PoolPlace place_;
  std::optional<BusErrorReport> bus_error_report_;
  std::unique_ptr<Persistence> persistence_;  ///< owns the mapping
  std::unique_ptr<Pool> pool_;
  Continuity continuity_;  ///< writes to the mapping as it ends
  std::unique_ptr<HugePages> huge_pages_;
  std::optional<BlockUnsharer> unsharer_;
};

/// What libpmemobj has against its own header, if anything. Changes nothing. Requires what
/// PoolFile does, and a file that is not locked.
std::optional<std::string> find_header_fault(const std::filesystem::path& path);

}  // namespace stillcached
