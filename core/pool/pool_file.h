#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "core/pool/bus_error.h"
#include "core/pool/continuity.h"
#include "core/pool/file_page_cache.h"
#include "core/pool/huge_pages.h"
#include "core/pool/medium.h"
#include "core/pool/pool.h"
#include "core/pool/shared_blocks.h"

namespace stillcached {

/// Opens a pool in a libpmemobj file or on a DAX device for writing. The pool stays mapped, and
/// locked against other processes, while this object lives.
class PoolFile {
 public:
  /// Requires that a PoolImage has found no `container_fault`. Throws with the cause; the exception
  /// is a PoolDamage if libpmemobj finds damage.
  explicit PoolFile(const std::filesystem::path& path);
  ~PoolFile();

  const Pool& pool() const { return *pool_; }
  const BackingFile& backing_file() const { return backing_file_; }
  Medium medium() const { return backing_file_.medium(); }

  /// Call this once the pool is about to serve, and before any other thread uses it.
  void prepare_free_extents() {
    if (page_cache_) page_cache_->start_allocating();
  }

 private:
  /// Stays open to hold the lock, which on overlayfs a mapping alone would not hold.
  const BackingFile backing_file_;
  std::optional<BusErrorReport> bus_error_report_;
  std::unique_ptr<Persistence> persistence_;  ///< owns the mapping
  std::unique_ptr<Pool> pool_;
  std::optional<FilePageCache> page_cache_;
  Continuity continuity_;  ///< its destructor writes to the mapping
  std::unique_ptr<HugePages> huge_pages_;
  std::optional<BlockUnsharer> unsharer_;
};

/// Returns the fault that libpmemobj finds in its own header, if any. Changes nothing. Requires
/// that a PoolImage has found no `container_fault`, and that the file is not locked.
std::optional<std::string> find_header_fault(const std::filesystem::path& path);

}  // namespace stillcached
