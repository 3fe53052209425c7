#include "core/pool/pool_image.h"

#include <fcntl.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include <fmt/core.h>

#include "core/base/system_error.h"
#include "core/base/text.h"
#include "core/pool/continuity.h"
#include "core/pool/identity.h"
#include "core/pool/pmemobj.h"
#include "core/pool/pool_damage.h"

namespace stillcached {
namespace {

constexpr int kPrivate = MAP_PRIVATE | MAP_NORESERVE;

bool has_text_at(std::span<const std::byte> bytes, std::size_t offset, const char* text) {
  const std::size_t text_bytes = std::strlen(text) + 1;
  return offset + text_bytes <= bytes.size() && std::memcmp(&bytes[offset], text, text_bytes) == 0;
}

constexpr std::size_t kLayoutNameOffset = 4096;

bool has_our_header(std::span<const std::byte> bytes) {
  return has_text_at(bytes, 0, "PMEMOBJ") && has_text_at(bytes, kLayoutNameOffset, kLayoutName);
}

[[noreturn]] void throw_for_lack_of_root(std::span<const std::byte> bytes) {
  const bool is_cut_header = bytes.size() <= kLayoutNameOffset + std::strlen(kLayoutName) &&
                             has_text_at(bytes, 0, "PMEMOBJ");
  if (has_our_header(bytes) || is_cut_header) {
    throw PoolDamage("it was cut or damaged, and has no root left");
  }
  throw std::runtime_error("it is not a stillcached pool; remove it or choose another -e");
}

}  // namespace

PoolImage::PoolImage(const std::filesystem::path& path, Lock lock) : backing_file_(path, O_RDONLY) {
  if (lock == Lock::required) {
    backing_file_.lock();
  } else {
    is_in_use_ = backing_file_.is_locked();
  }
  const std::size_t file_bytes = backing_file_.size_bytes();
  if (file_bytes == 0) throw PoolDamage("it is empty, and so not a stillcached pool");
  mapping_ = {file_bytes, PROT_READ, backing_file_.is_device() ? MAP_SHARED : kPrivate,
              backing_file_.descriptor()};
  bus_error_report_.emplace(backing_file_, mapping_.bytes());
  const bool is_on_disk = backing_file_.medium() == Medium::disk;
  if (is_on_disk) {
    advise_small_pages(mapping_.bytes());
    ReadOnlyPageCache(backing_file_.descriptor(), mapping_.bytes())
        .start_reading(mapping_.bytes().first(std::min(file_bytes, PoolGeometry::kMaxRootEnd / 2)));
  }

  const std::optional<PoolIdentity> identity = find_identity(mapping_.bytes());
  if (!identity) throw_for_lack_of_root(mapping_.bytes());
  if (identity->mapped_bytes > file_bytes) {
    container_fault_ = fmt::format("it was cut from {} to {}", format_bytes(identity->mapped_bytes),
                                   format_bytes(file_bytes));
    pad_to(identity->mapped_bytes);
  } else if (!has_our_header(mapping_.bytes()) ||
             container_checksum(mapping_.bytes().first(identity->root_offset)) !=
                 identity->container_checksum) {
    container_fault_ = "libpmemobj's part of it is damaged";
  }
  const auto& root = reinterpret_cast<const PoolRoot&>(mapping_.bytes()[identity->root_offset]);
  pool_.emplace(PoolMemory{mapping_.bytes(), Continuity(backing_file_).token_to_read(root)}, none_);
  if (!is_on_disk) return;
  pool_->set_page_cache(page_cache_.emplace(backing_file_.descriptor(), mapping_.bytes()));
  page_cache_->start_reading(pool_->metadata());
}

void PoolImage::pad_to(std::size_t bytes) {
  if (backing_file_.is_device()) throw PoolDamage(*container_fault_);
  mapping_ = {bytes, PROT_READ, kPrivate | MAP_ANONYMOUS, -1};
  throw_errno_unless(mmap(mapping_.bytes().data(), backing_file_.size_bytes(), PROT_READ,
                          kPrivate | MAP_FIXED, backing_file_.descriptor(), 0) != MAP_FAILED);
  bus_error_report_.emplace(backing_file_, mapping_.bytes());
}

void PoolImage::allow_changes() {
  CHECK(!backing_file_.is_device());
  throw_errno_unless(
      mprotect(mapping_.bytes().data(), mapping_.bytes().size(), PROT_READ | PROT_WRITE) == 0);
}

}  // namespace stillcached
