#include "core/pool/continuity.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <string>

#include <fmt/format.h>

#include "core/base/hash.h"
#include "core/pool/mount_identity.h"
#include "core/pool/run_number.h"
#include "core/pool/sysfs.h"

namespace stillcached {
namespace {

/// kTokenWithoutEvidence is stored by a process that cannot show continuity. kRevokedToken replaces
/// a token that must not be trusted. A pool with either is not continuous for the next process.
constexpr std::uint64_t kTokenWithoutEvidence = 1;
constexpr std::uint64_t kRevokedToken = 2;

std::uint64_t hash_of_boot_id() {
  const std::string id = first_line_of("/proc/sys/kernel/random/boot_id");
  return id.empty() ? 0 : hash_bytes(id.data(), id.size());
}

std::optional<std::string> name_of_location(const BackingFile& backing_file, std::uint64_t boot) {
  // A device's inode does not identify it, since its node is created anew at each boot.
  std::string name = "a device";
  if (!backing_file.is_device()) {
    struct statx file{};
    if (statx(backing_file.descriptor(), "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &file) != 0) {
      return std::nullopt;
    }
    name =
        fmt::format("inode {} {}.{}", file.stx_ino, file.stx_btime.tv_sec, file.stx_btime.tv_nsec);
  }
  if (backing_file.medium() == Medium::dax && !backing_file.is_volatile_dax()) {
    // The UUID is needed, since a copy of a whole device has the same inode numbers.
    return fmt::format("{} in {}", name, backing_file.dax_memory().uuid);
  }
  const std::optional<std::string> mount = backing_file.is_device()
                                               ? std::to_string(backing_file.device_number())
                                               : mount_identity(backing_file.descriptor());
  if (boot == 0 || !mount) return std::nullopt;
  return fmt::format("{} on {} in boot {}", name, *mount, boot);
}

std::optional<std::uint64_t> token_of(const BackingFile& backing_file, std::uint64_t boot) {
  const std::optional<std::string> name = name_of_location(backing_file, boot);
  if (!name || !ExitMark::is_available()) return std::nullopt;
  return hash_bytes(name->data(), name->size());
}

}  // namespace

Continuity::Continuity(const BackingFile& backing_file)
    : backing_file_(backing_file),
      boot_(hash_of_boot_id()),
      token_(token_of(backing_file, boot_)) {}

bool Continuity::holds_for(const PoolRoot& root) const {
  if (token_ != root.continuity_token) return false;
  // Only on DAX is the token the same in another boot.
  const bool has_rebooted = boot_ != 0 && root.boot != 0 && root.boot != boot_;
  if (!ExitMark::is_on(root.exit_mark) && !has_rebooted) return false;
  const std::optional<std::uint64_t> latest_run = latest_run_number(backing_file_.descriptor());
  return latest_run && *latest_run <= root.run_number;
}

std::uint64_t Continuity::token_to_read(const PoolRoot& root) const {
  if (holds_for(root)) return root.continuity_token;
  return root.continuity_token == kRevokedToken ? kTokenWithoutEvidence : kRevokedToken;
}

std::uint64_t Continuity::token_to_write() const { return token_.value_or(kTokenWithoutEvidence); }

void Continuity::begin_run(const Pool& pool) {
  PoolRoot& root = pool.root();
  // Revoke the token first, since the stores below would otherwise supply the evidence that is
  // missing. All of these words share a cache line, so on DAX they become durable in this order.
  if (!holds_for(root) && root.continuity_token != kTokenAfterFailedSync) {
    root.continuity_token = kRevokedToken;
  }
  exit_mark_.emplace(root.exit_mark);
  root.boot = boot_;
  const std::uint64_t latest_run = latest_run_number(backing_file_.descriptor()).value_or(0);
  root.run_number = std::max<std::uint64_t>(root.run_number, latest_run) + 1;
  // The run number in the file's extended attribute must never be ahead of the one in the root.
  pool.persistence().flush_and_fence(FlushKind::root, &root.run_number, sizeof(root.run_number));
  note_run_number(backing_file_.descriptor(), root.run_number);
}

}  // namespace stillcached
