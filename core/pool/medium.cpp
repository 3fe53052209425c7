#include "core/pool/medium.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <string>
#include <string_view>
#include <system_error>

#include <fmt/core.h>

#include "core/base/system_error.h"
#include "core/pool/sysfs.h"

namespace stillcached {
namespace {

// libpmemobj does not tell whether it got DAX, so this repeats its test.
bool accepts_synchronous_mapping(int descriptor) {
  const auto page_bytes = static_cast<std::size_t>(getpagesize());
  void* page = mmap(nullptr, page_bytes, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, descriptor, 0);
  if (page == MAP_FAILED) return false;
  munmap(page, page_bytes);
  return true;
}

/// Zero if the kernel does not tell.
std::uint32_t file_system_type_of(int descriptor) {
  struct statfs file_system{};
  return fstatfs(descriptor, &file_system) == 0 ? static_cast<std::uint32_t>(file_system.f_type)
                                                : 0;
}

/// Returns zero on success, and otherwise the errno.
int try_flock(const FileDescriptor& file, int kind) {
  return flock(file.get(), kind | LOCK_NB) == 0 ? 0 : errno;
}

FileDescriptor open_file_or_device(const std::filesystem::path& path, int access, bool is_device) {
  std::error_code ignored;
  if (!is_device && exists(path, ignored) && !is_regular_file(path, ignored)) {
    const bool is_folder = is_directory(path, ignored);
    throw std::runtime_error(
        fmt::format("it is not a regular file or a DAX device{}",
                    is_folder ? fmt::format("; name a file in that folder, such as {}",
                                            (path / "cache.pool").string())
                              : ""));
  }
  FileDescriptor file(open(path.c_str(), access | O_CLOEXEC));
  throw_errno_unless(static_cast<bool>(file));
  return file;
}

}  // namespace

const char* name_of(Medium medium) {
  constexpr std::array kNames = {"dax", "forced_dax", "disk", "tmpfs", "unnamed"};
  return kNames.at(static_cast<std::size_t>(medium));
}

Medium probe_medium(int descriptor) {
  if (accepts_synchronous_mapping(descriptor)) return Medium::dax;
  const char* forced = std::getenv("PMEM_IS_PMEM_FORCE");
  if (forced != nullptr && std::string_view(forced) == "1") return Medium::forced_dax;
  const std::uint32_t type = file_system_type_of(descriptor);
  return type == TMPFS_MAGIC || type == RAMFS_MAGIC ? Medium::tmpfs : Medium::disk;
}

DaxMemory probe_dax_memory(int descriptor) {
  struct stat status{};
  if (fstat(descriptor, &status) != 0) return {};
  return DaxMemory::at(S_ISCHR(status.st_mode) ? folder_of_device("char", status.st_rdev)
                                               : folder_of_device("block", status.st_dev));
}

bool is_dax_device(const std::filesystem::path& path) {
  struct stat status{};
  std::error_code ignored;
  return stat(path.c_str(), &status) == 0 && S_ISCHR(status.st_mode) &&
         read_symlink(folder_of_device("char", status.st_rdev) / "subsystem", ignored).filename() ==
             "dax";
}

BackingFile::BackingFile(const std::filesystem::path& path, int access)
    : path_(path),
      is_device_(is_dax_device(path)),
      file_(open_file_or_device(path, access, is_device_)) {
  struct stat status{};
  throw_errno_unless(fstat(file_.get(), &status) == 0);
  size_bytes_ = static_cast<std::size_t>(status.st_size);
  if (is_device_) {
    device_number_ = status.st_rdev;
    std::ifstream(folder_of_device("char", device_number_) / "size") >> size_bytes_;
  } else {
    file_system_type_ = file_system_type_of(file_.get());
  }
  medium_ = is_device_ ? Medium::dax : probe_medium(file_.get());
  if (medium_ == Medium::dax) dax_memory_ = probe_dax_memory(file_.get());
}

void throw_if_unlockable(int error) {
  if (error != EBADF && error != ENOLCK) return;
  // Whenever libpmemobj opens or creates a pool, it takes its lock through a read-only descriptor.
  throw std::runtime_error(fmt::format(
      "its file system refuses the lock that libpmemobj takes ({}); choose another -e, or mount "
      "NFS with local_lock=flock and use the pool from one machine only",
      std::generic_category().message(error)));
}

void BackingFile::lock() const {
  int error = try_flock(file_, LOCK_EX);
  // NFS gives an exclusive lock only to a descriptor that is open for writing. A shared lock is
  // enough there: libpmemobj cannot open or create a pool on such a mount, so this process will
  // only read.
  if (error == EBADF) error = try_flock(file_, LOCK_SH);
  throw_if_unlockable(error);
  struct stat opened{};
  struct stat named{};
  if (error != 0 || fstat(file_.get(), &opened) != 0 || stat(path_.c_str(), &named) != 0 ||
      opened.st_ino != named.st_ino) {
    throw std::runtime_error(kLockedMessage);
  }
}

bool BackingFile::is_locked() const {
  // Uses a temporary descriptor, so that the lock is released at once.
  return try_flock(open_file_or_device(path_, O_RDONLY, is_device_), LOCK_SH) == EWOULDBLOCK;
}

}  // namespace stillcached
