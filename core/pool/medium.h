#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <filesystem>

#include "core/base/file_descriptor.h"
#include "core/pool/dax_memory.h"

namespace stillcached {

/// What a pool lives on, which decides what a crash can take.
enum class Medium {
  dax,
  forced_dax,  ///< any other file, flushed like DAX because PMEM_IS_PMEM_FORCE=1 says so
  disk,
  tmpfs,
  unnamed,  ///< no file at all
};

/// Types of file system that the kernel's headers do not name.
inline constexpr std::uint32_t kZfsMagic = 0x2fc12fc1;
inline constexpr std::uint32_t kBcachefsMagic = 0xca451a4e;

/// As `stats pool` and `info` show it.
const char* name_of(Medium medium);

/// The medium of an open file.
Medium probe_medium(int descriptor);

/// Requires a file or device whose medium is DAX.
DaxMemory probe_dax_memory(int descriptor);

bool is_dax_device(const std::filesystem::path& path);

/// An open file or DAX device that holds a pool, or is to.
class PoolPlace {
 public:
  /// `access` is O_RDONLY or O_RDWR. Throws with the cause.
  PoolPlace(const std::filesystem::path& path, int access);

  const std::filesystem::path& path() const { return path_; }
  int descriptor() const { return file_.get(); }
  std::size_t size_bytes() const { return size_bytes_; }
  bool is_device() const { return is_device_; }
  /// Of a device.
  dev_t device_number() const { return device_number_; }
  /// As statfs gives it. Zero for a device.
  std::uint32_t file_system_type() const { return file_system_type_; }
  Medium medium() const { return medium_; }
  /// Blank unless the medium is DAX.
  const DaxMemory& dax_memory() const { return dax_memory_; }
  /// Whether it is a DAX device whose memory is not known to outlast a power cut. A file system
  /// accepts a synchronous mapping only where that makes stores durable.
  bool is_volatile_dax() const { return is_device_ && !dax_memory_.is_persistent; }

  /// Takes the lock that libpmemobj takes, for as long as this lives. Throws if another process has
  /// it or has put another file in this one's place, or if the file system has no locks.
  void lock() const;
  /// Whether another process has that lock.
  bool is_locked() const;

 private:
  std::filesystem::path path_;
  bool is_device_;
  FileDescriptor file_;
  std::size_t size_bytes_ = 0;
  dev_t device_number_ = 0;
  std::uint32_t file_system_type_ = 0;
  Medium medium_ = Medium::disk;
  DaxMemory dax_memory_;
};

/// Throws with the way out if `error`, of a call that locks, says that the file system cannot.
void throw_if_unlockable(int error);

inline constexpr const char* kLockedMessage =
    "it is locked by another process; stop that one or choose another -e";

}  // namespace stillcached
