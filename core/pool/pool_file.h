#pragma once

#include <filesystem>
#include <memory>

#include "core/pool/huge_pages.h"
#include "core/pool/medium.h"
#include "core/pool/pool.h"

namespace stillcached {

/// A pool in a libpmemobj file, mapped and locked against other processes while this lives.
class PoolFile {
 public:
  /// Opens the pool at `path`, first creating it with `geometry` if nothing is there. Throws a
  /// message that names the file and the cause, and never writes to a file that is not a pool.
  PoolFile(const std::filesystem::path& path, const PoolGeometry& geometry);
  ~PoolFile();

  const Pool& pool() const { return *pool_; }
  Medium medium() const { return medium_; }

 private:
  void open_existing(const std::filesystem::path& path);

  Medium medium_ = Medium::disk;
  std::unique_ptr<Persistence> persistence_;  ///< owns the mapping
  std::unique_ptr<Pool> pool_;
  std::unique_ptr<HugePages> huge_pages_;
};

}  // namespace stillcached
