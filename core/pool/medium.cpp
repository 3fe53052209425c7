#include "core/pool/medium.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <random>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "core/base/hash.h"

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

/// Empty if the file cannot be read.
std::string first_line_of(const std::filesystem::path& path) {
  std::string line;
  std::getline(std::ifstream(path), line);
  return line;
}

/// If the kernel will not tell, every start counts as a new boot.
std::string boot_id() {
  const std::string id = first_line_of("/proc/sys/kernel/random/boot_id");
  return id.empty() ? std::to_string(std::random_device{}()) : id;
}

/// Rises whenever a disk is attached. A partition's folder lies in that of its disk.
std::string disk_sequence(unsigned major_number, unsigned minor_number) {
  const std::filesystem::path folder =
      fmt::format("/sys/dev/block/{}:{}", major_number, minor_number);
  return first_line_of(folder / "diskseq") + first_line_of(folder / "../diskseq");
}

std::filesystem::path folder_of_device(dev_t device) {
  return fmt::format("/sys/dev/char/{}:{}", major(device), minor(device));
}

FileDescriptor open_file_or_device(const std::filesystem::path& path, int access, bool is_device) {
  std::error_code ignored;
  if (!is_device && exists(path, ignored) && !is_regular_file(path, ignored)) {
    throw std::runtime_error("it is not a regular file or a DAX device");
  }
  FileDescriptor file(open(path.c_str(), access | O_CLOEXEC));
  if (!file) throw std::system_error(errno, std::generic_category());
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
  struct statfs file_system{};
  const bool is_memory =
      fstatfs(descriptor, &file_system) == 0 &&
      (file_system.f_type == TMPFS_MAGIC || std::cmp_equal(file_system.f_type, RAMFS_MAGIC));
  return is_memory ? Medium::tmpfs : Medium::disk;
}

bool is_dax_device(const std::filesystem::path& path) {
  struct stat status{};
  std::error_code ignored;
  return stat(path.c_str(), &status) == 0 && S_ISCHR(status.st_mode) &&
         read_symlink(folder_of_device(status.st_rdev) / "subsystem", ignored).filename() == "dax";
}

PoolPlace::PoolPlace(const std::filesystem::path& path, int access)
    : path_(path),
      is_device_(is_dax_device(path)),
      file_(open_file_or_device(path, access, is_device_)) {
  struct stat status{};
  if (fstat(file_.get(), &status) != 0) throw std::system_error(errno, std::generic_category());
  size_bytes_ = static_cast<std::size_t>(status.st_size);
  if (is_device_) std::ifstream(folder_of_device(status.st_rdev) / "size") >> size_bytes_;
  medium_ = is_device_ ? Medium::dax : probe_medium(file_.get());
}

bool PoolPlace::try_lock() const { return flock(file_.get(), LOCK_EX | LOCK_NB) == 0; }

void PoolPlace::lock() const {
  struct stat opened{};
  struct stat named{};
  if (!try_lock() || fstat(file_.get(), &opened) != 0 || stat(path_.c_str(), &named) != 0 ||
      opened.st_ino != named.st_ino) {
    throw std::runtime_error(kLockedMessage);
  }
}

std::uint64_t PoolPlace::continuity_token() const {
  struct statx file{};
  statx(file_.get(), "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &file);
  // A device's node is made anew at each boot.
  std::string identity = is_device_ ? "device"
                                    : fmt::format("{} {}.{}", file.stx_ino, file.stx_btime.tv_sec,
                                                  file.stx_btime.tv_nsec);
  if (medium_ != Medium::dax) {
    identity += fmt::format(" {}:{} {} {}", file.stx_dev_major, file.stx_dev_minor,
                            disk_sequence(file.stx_dev_major, file.stx_dev_minor), boot_id());
  }
  return hash_bytes(identity.data(), identity.size());
}

}  // namespace stillcached
