#include "core/maintenance/previous_pool.h"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cctype>
#include <cstddef>
#include <system_error>

#include <fmt/core.h>

#include "core/base/system_error.h"
#include "core/base/text.h"
#include "core/pool/create_pool_file.h"
#include "core/pool/draft_file.h"

namespace stillcached {
namespace {

std::string shell_word(const std::string& text) {
  const auto is_plain = [](unsigned char character) {
    return std::isalnum(character) != 0 ||
           std::string_view("/._-+").find(static_cast<char>(character)) != std::string_view::npos;
  };
  if (std::ranges::all_of(text, is_plain)) return text;
  std::string word = "'";
  for (const char character : text) word += character == '\'' ? "'\\''" : std::string(1, character);
  return word + "'";
}

/// Raises the era ceiling of the old pool, to leave a gap of eras for the pool that replaces it.
///
/// The new pool issues CAS ids from the old ceiling on. If the operator went back to the old pool
/// and it resumed at that ceiling too, an id that a client got from the new pool could match a
/// different value. The gap lasts the new pool for a million starts or for years of heavy use. It
/// narrows only after the old pool has been restored a hundred times.
void leave_eras_to_successor(const std::filesystem::path& pool) {
  constexpr Era kGap = Era{1} << 30;
  const PoolImage image(pool, PoolImage::Lock::if_free);
  const Era ceiling = image.pool().root().era_ceiling;
  CheckedWord raised{};
  // In format 1 an era spans more CAS ids, so fewer eras make the same gap.
  const bool has_wide_ids = image.pool().identity().format_version == kFirstFormatVersion;
  const Era gap = has_wide_ids ? kGap >> (kSequenceBitsPerEra - CasIds::kBitsPerEra) : kGap;
  raised = ceiling + std::min(gap, (kEraLimit / 2 - ceiling) / 128);
  const auto offset =
      static_cast<off_t>(image.pool().identity().root_offset + offsetof(PoolRoot, era_ceiling));
  const FileDescriptor file(open(pool.c_str(), O_WRONLY | O_CLOEXEC));
  throw_errno_unless(file &&
                     pwrite(file.get(), &raised, sizeof(raised), offset) == sizeof(raised) &&
                     fdatasync(file.get()) == 0);
}

/// For a file system without hard links. After a crash that comes before the pool is replaced, the
/// copy becomes POOL.previous, and has the same items as the pool itself.
void copy_durably(const std::filesystem::path& from, const std::filesystem::path& to) {
  DraftFile copy(to);
  const FileDescriptor original(open(from.c_str(), O_RDONLY | O_CLOEXEC));
  for (ssize_t bytes = 1; bytes != 0;) {
    bytes = sendfile(copy.descriptor(), original.get(), nullptr, std::size_t{1} << 30);
    throw_errno_unless(bytes >= 0);
  }
  // After such a crash the original goes on serving, so the copy must leave a gap of eras for it.
  leave_eras_to_successor(copy.path());
  struct stat status{};
  throw_errno_unless(fstat(original.get(), &status) == 0);
  copy.take_over_access(status);
  copy.publish();
}

}  // namespace

PreviousPool::PreviousPool(const std::filesystem::path& pool)
    : pool_(is_symlink(pool) ? canonical(pool) : absolute(pool)),
      path_(pool_.string() + ".previous"),
      pending_(path_.string() + "-pending") {}

std::optional<std::uint64_t> PreviousPool::size_bytes() const {
  struct stat status{};
  if (lstat(path_.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return std::nullopt;
  return status.st_size;
}

std::optional<std::string> PreviousPool::lack_of_room(Medium medium,
                                                      std::uint64_t wanted_bytes) const {
  if (medium != Medium::disk && medium != Medium::dax) return "it is not on a disk";
  const std::filesystem::space_info room = space(pool_);
  const std::uint64_t free_bytes = room.available + size_bytes().value_or(0);
  const std::uint64_t spare_bytes = std::min<std::uint64_t>(file_size(pool_), room.capacity / 10);
  if (free_bytes >= wanted_bytes + spare_bytes) return std::nullopt;
  return fmt::format("that would leave the file system less than {} free",
                     format_bytes(spare_bytes));
}

std::optional<std::string> PreviousPool::reason_to_spare(const std::optional<ItemCount>& count,
                                                         const Clock& clock,
                                                         const StoreOptions& options) const {
  std::error_code ignored;
  if (!exists(symlink_status(path_, ignored))) return std::nullopt;
  if (!size_bytes()) return fmt::format("{} is in the way, and is no plain file", path_.string());
  if (!count) return fmt::format("{} is there already", path_.string());
  try {
    PoolImage image(path_);
    Store store = open_for_reading(image, clock, options);
    const ItemCount earlier = count_items(store, options.start.report);
    // A start with a mistaken flag leaves a pool with under half of the items of the file that it
    // keeps. With this factor, a second such start therefore cannot displace that file.
    if (earlier.items <= 2 * count->items) return std::nullopt;
    return fmt::format("{} holds more, {} items, and stays", path_.string(), earlier.text());
  } catch (const std::runtime_error&) {
    return fmt::format("{} is in the way, and is in use or no sound pool", path_.string());
  }
}

void PreviousPool::make_room(std::uint64_t wanted_bytes) const {
  if (space(pool_).available < wanted_bytes) remove(path_);
}

void PreviousPool::prepare() const {
  leave_eras_to_successor(pool_);
  if (link(pool_.c_str(), pending_.c_str()) != 0) copy_durably(pool_, pending_);
  sync_folder_of(pool_);
}

void PreviousPool::settle() const noexcept {
  DraftFile::remove_stale(pending_);
  struct stat pending{};
  struct stat pool{};
  if (lstat(pending_.c_str(), &pending) != 0 || stat(pool_.c_str(), &pool) != 0) return;
  // Neither branch needs a sync: after a power cut, the next start repeats it.
  if (pending.st_ino == pool.st_ino) {
    unlink(pending_.c_str());
  } else {
    rename(pending_.c_str(), path_.c_str());
  }
}

std::string PreviousPool::command_to_go_back() const {
  return fmt::format("mv {} {}", shell_word(path_.string()), shell_word(pool_.string()));
}

}  // namespace stillcached
