#include "core/pool/medium.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <random>
#include <string>
#include <string_view>
#include <utility>

#include <fmt/core.h>

#include "core/base/hash.h"

namespace stillcached {
namespace {

// libpmemobj does not tell whether it got DAX, so this repeats its test.
bool accepts_synchronous_mapping(int descriptor) {
  const auto page_bytes = static_cast<std::size_t>(getpagesize());
  void* page = mmap(nullptr, page_bytes, PROT_READ | PROT_WRITE, MAP_SHARED_VALIDATE | MAP_SYNC,
                    descriptor, 0);
  if (page == MAP_FAILED) return false;
  munmap(page, page_bytes);
  return true;
}

/// If the kernel will not tell, every start counts as a new boot.
std::string boot_id() {
  std::string id;
  std::getline(std::ifstream("/proc/sys/kernel/random/boot_id"), id);
  return id.empty() ? std::to_string(std::random_device{}()) : id;
}

}  // namespace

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

std::uint64_t continuity_token(int descriptor, Medium medium) {
  struct statx file{};
  statx(descriptor, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &file);
  std::string identity =
      fmt::format("{} {}.{}", file.stx_ino, file.stx_btime.tv_sec, file.stx_btime.tv_nsec);
  if (medium != Medium::dax) {
    identity += fmt::format(" {}:{} {}", file.stx_dev_major, file.stx_dev_minor, boot_id());
  }
  return hash_bytes(identity.data(), identity.size());
}

}  // namespace stillcached
