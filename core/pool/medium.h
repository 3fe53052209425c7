#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <filesystem>

#include "core/base/file_descriptor.h"
#include "core/pool/dax_memory.h"

namespace stillcached {

/// The kind of storage that a pool is on, which decides what a crash can lose.
enum class Medium {
  dax,
  forced_dax,  ///< any other file, with cache-line flushes as on DAX: PMEM_IS_PMEM_FORCE=1
  disk,
  tmpfs,
  unnamed,  ///< no file at all
};

/// Types of file system that the kernel's headers do not name.
inline constexpr std::uint32_t kZfsMagic = 0x2fc12fc1;
inline constexpr std::uint32_t kBcachefsMagic = 0xca451a4e;

/// The medium's name, as `stats pool` and `info` show it.
const char* name_of(Medium medium);

/// The medium of an open file.
Medium probe_medium(int descriptor);

/// Requires a file or device whose medium is DAX.
DaxMemory probe_dax_memory(int descriptor);

bool is_dax_device(const std::filesystem::path& path);

/// An open file or DAX device that holds a pool or is about to, and what is known about its medium.
class BackingFile {
 public:
  /// `access` is O_RDONLY or O_RDWR. Throws with the cause.
  BackingFile(const std::filesystem::path& path, int access);

  const std::filesystem::path& path() const { return path_; }
  int descriptor() const { return file_.get(); }
  std::size_t size_bytes() const { return size_bytes_; }
  bool is_device() const { return is_device_; }
  /// Meaningful only for a device.
  dev_t device_number() const { return device_number_; }
  /// As statfs gives it. Zero for a device.
  std::uint32_t file_system_type() const { return file_system_type_; }
  Medium medium() const { return medium_; }
  /// Blank unless the medium is DAX.
  const DaxMemory& dax_memory() const { return dax_memory_; }
  /// Whether this is a DAX device whose memory is not known to survive a power cut. The question
  /// does not arise for a file: a file system accepts a synchronous mapping only where that makes
  /// stores durable.
  bool is_volatile_dax() const { return is_device_ && !dax_memory_.is_persistent; }

  /// Takes the same lock that libpmemobj takes, for as long as this object lives. Throws if another
  /// process has the lock or has replaced the file, or if the file system has no locks.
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

/// Throws, with advice for the operator, if `error` is an errno from a locking call which says that
/// the file system does not support the lock.
void throw_if_unlockable(int error);

inline constexpr const char* kLockedMessage =
    "it is locked by another process; stop that one or choose another -e";

}  // namespace stillcached
