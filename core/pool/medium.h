#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// What a pool lives on, which decides what a crash can take.
enum class Medium {
  dax,
  forced_dax,  ///< any other file, flushed like DAX because PMEM_IS_PMEM_FORCE=1 says so
  disk,
  tmpfs,
  unnamed,  ///< no file at all
};

/// As `stats pool` and `info` show it.
const char* name_of(Medium medium);

/// The medium of an open file.
Medium probe_medium(int descriptor);

bool is_dax_device(const std::filesystem::path& path);

/// An open file or DAX device that holds a pool, or is to.
class PoolPlace {
 public:
  /// `access` is O_RDONLY or O_RDWR. Throws with the cause.
  PoolPlace(const std::filesystem::path& path, int access);

  int descriptor() const { return file_.get(); }
  std::size_t size_bytes() const { return size_bytes_; }
  bool is_device() const { return is_device_; }
  Medium medium() const { return medium_; }

  /// Takes the lock that libpmemobj takes, for as long as this lives.
  [[nodiscard]] bool try_lock() const;
  /// Throws if another process has the lock, or has put another file in this one's place.
  void lock() const;

  /// See PoolMemory::continuity_token. It changes when the file is a copy, and, unless the medium
  /// is DAX, when the machine has restarted or the disk has gone and come back.
  std::uint64_t continuity_token() const;

 private:
  std::filesystem::path path_;
  bool is_device_;
  FileDescriptor file_;
  std::size_t size_bytes_ = 0;
  Medium medium_ = Medium::disk;
};

inline constexpr const char* kLockedMessage =
    "it is locked by another process; stop that one or choose another -e";

}  // namespace stillcached
