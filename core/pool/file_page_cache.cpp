#include "core/pool/file_page_cache.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <tuple>

#include <fmt/format.h>

#include "core/base/file_descriptor.h"
#include "core/pool/usable_memory.h"

namespace stillcached {
namespace {

std::size_t page_bytes() {
  static const auto bytes = static_cast<std::size_t>(getpagesize());
  return bytes;
}

/// Extends `bytes` back to the start of its first page, as the kernel's calls require.
std::span<std::byte> from_page_start(PageCache::Bytes bytes) {
  const std::size_t into_page = reinterpret_cast<std::uintptr_t>(bytes.data()) % page_bytes();
  return {const_cast<std::byte*>(bytes.data()) - into_page, into_page + bytes.size()};
}

bool advise(PageCache::Bytes bytes, int advice) {
  const std::span<std::byte> pages = from_page_start(bytes);
  return madvise(pages.data(), pages.size(), advice) == 0;
}

/// Calls `visit` with each part of at most `step_bytes`, until it returns false.
template <typename Visit>
bool all_steps(PageCache::Bytes bytes, std::size_t step_bytes, Visit visit) {
  const std::span<std::byte> pages = from_page_start(bytes);
  for (std::size_t offset = 0; offset < pages.size(); offset += step_bytes) {
    if (!visit(pages.subspan(offset, std::min(step_bytes, pages.size() - offset)))) return false;
  }
  return true;
}

/// Whether a write call to the mapped file only changes the page cache. On FUSE or a network it may
/// be a round trip, and may even make the kernel drop the file's pages.
bool mixes_writes_and_stores(int descriptor) {
  constexpr std::array<std::uint32_t, 5> kTypes = {EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC,
                                                   BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC,
                                                   OVERLAYFS_SUPER_MAGIC};
  struct statfs system{};
  return fstatfs(descriptor, &system) == 0 &&
         std::ranges::find(kTypes, static_cast<std::uint32_t>(system.f_type)) != kTypes.end();
}

}  // namespace

bool ReadOnlyPageCache::holds(Bytes bytes) const {
  std::array<unsigned char, kHugePageBytes / kSmallPageBytes> states;
  return all_steps(bytes, kHugePageBytes, [&](std::span<std::byte> part) {
    if (mincore(part.data(), part.size(), states.data()) != 0) return true;
    return std::ranges::all_of(std::span(states).first((part.size() - 1) / page_bytes() + 1),
                               [](unsigned char state) { return (state & 1) != 0; });
  });
}

std::uint64_t ReadOnlyPageCache::major_faults_of_thread() const {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return static_cast<std::uint64_t>(usage.ru_majflt);
}

void ReadOnlyPageCache::start_reading(Bytes bytes) const {
  // The kernel cuts each request down to the disk's read-ahead, which is seldom less than this.
  constexpr std::size_t kStepBytes = std::size_t{128} << 10;
  all_steps(bytes, kStepBytes, [](Bytes part) { return advise(part, MADV_WILLNEED); });
}

void ReadOnlyPageCache::finish_reading(Bytes bytes) const {
  if (advise(bytes, MADV_POPULATE_READ) || errno != EINVAL) return;
  // Linux has that advice from 5.14 on. Unlike a load, a read call meets an error without a signal.
  all_steps(bytes, page_bytes(), [this](Bytes page) {
    char byte = 0;
    return pread(descriptor_, &byte, 1, offset_of(page)) == 1;
  });
}

void ReadOnlyPageCache::read_ahead(Bytes bytes) const {
  const bool fills_huge_folio = offset_of(bytes) % static_cast<off_t>(kHugePageBytes) == 0 &&
                                bytes.size() > kHugePageBytes / 2;
  if (fills_huge_folio && !holds(bytes.first(1))) read_huge_folio(offset_of(bytes));
  // Even if `holds` is true, as it always is for a user who may not write the file.
  start_reading(bytes);
}

// The kernel chooses the folio's size by the mapping in which the page fault happens. A mapping of
// its own keeps that choice from applying to the faults of requests. The file is also opened anew,
// since Linux 7 reads only single pages for an open file once a hundred of its faults have missed.
void ReadOnlyPageCache::read_huge_folio(off_t offset) const {
  const FileDescriptor reopened(
      open(fmt::format("/proc/self/fd/{}", descriptor_).c_str(), O_RDONLY | O_CLOEXEC));
  void* start = mmap(nullptr, kHugePageBytes, PROT_READ, MAP_SHARED,
                     reopened ? reopened.get() : descriptor_, offset);
  if (start == MAP_FAILED) return;
  madvise(start, kHugePageBytes, MADV_RANDOM);
  madvise(start, kHugePageBytes, MADV_HUGEPAGE);
  madvise(start, page_bytes(), MADV_POPULATE_READ);
  munmap(start, kHugePageBytes);
}

FilePageCache::FilePageCache(int descriptor, const Pool& pool)
    : ReadOnlyPageCache(descriptor, pool.memory().mapping),
      pool_(pool),
      mixes_writes_and_stores_(mixes_writes_and_stores(descriptor)),
      folios_(pool.table_rows()) {}

void FilePageCache::prepare_window(std::span<std::byte> window) {
  if (!mixes_writes_and_stores_) return;
  const ExtentId extent = pool_.extent_of(offset_of(window));
  if (window.data() == pool_.bytes_of(extent).data()) {
    const bool is_whole = window.size() == pool_.extent_bytes();
    const Folios before = exchange_folios(extent, is_whole ? Folios::one : Folios::several);
    if (is_whole && before == Folios::one && holds(window)) return reopen_window(window);
    drop(pool_.bytes_of(extent));
  }
  write_zeroes(window);
}

// A fault on an unmapped folio maps all of it, whereas a fault on a write-protected page frees only
// that page.
void FilePageCache::reopen_window(std::span<std::byte> window) {
  advise(window, MADV_DONTNEED);
  advise(window.first(1), MADV_POPULATE_WRITE);
}

// The kernel splits a mapped folio when it is told that only a part of it is cold.
void FilePageCache::split_folio(const std::byte* address) {
  const Bytes byte(address, 1);
  if (holds(byte) && advise(byte, MADV_POPULATE_READ)) advise(byte, MADV_COLD);
  Folios one = Folios::one;
  folios_[pool_.extent_of(offset_of(byte))].compare_exchange_strong(one, Folios::several);
}

FilePageCache::Folios FilePageCache::exchange_folios(ExtentId extent, Folios next) {
  for (Backoff backoff;; backoff.pause()) {
    Folios before = folios_[extent];
    if (before == Folios::being_allocated) continue;
    if (folios_[extent].compare_exchange_weak(before, next)) return before;
  }
}

/// The kernel drops only folios that are clean, unmapped, and wholly within the range.
void FilePageCache::drop(std::span<std::byte> extent) {
  const auto drop_folios = [&] {
    advise(extent, MADV_DONTNEED);
    posix_fadvise(descriptor(), offset_of(extent), std::ssize(extent), POSIX_FADV_DONTNEED);
  };
  drop_folios();
  // An extent that is smaller than the largest folio may lie inside one.
  if (extent.size() == kHugePageBytes || !holds(extent.first(1))) return;
  split_folio(extent.data());
  drop_folios();
}

/// A write call that covers whole pages reads nothing, and gets a folio of the write's size.
void FilePageCache::write_zeroes(Bytes window) const {
  static constexpr std::array<std::byte, std::size_t{16} << 10> kZeroes{};
  // Writing past the end of a file that was cut would hide the cut behind a hole.
  if (lseek(descriptor(), 0, SEEK_END) < offset_of(window) + std::ssize(window)) return;
  std::array<iovec, PoolGeometry::kMaxExtentBytes / sizeof(kZeroes)> parts;
  const std::size_t part_bytes = std::min(window.size(), kZeroes.size());
  const std::size_t part_count = window.size() / part_bytes;
  std::fill_n(parts.begin(), part_count, iovec{const_cast<std::byte*>(kZeroes.data()), part_bytes});
  // After a failure the writer's own stores meet the same cause, which is then reported.
  std::ignore =
      pwritev(descriptor(), parts.data(), static_cast<int>(part_count), offset_of(window));
}

void FilePageCache::start_allocating() {
  if (!mixes_writes_and_stores_ || pool_.extent_bytes() != kHugePageBytes) return;
  // The rest of a very large pool is left alone, so as not to push other files out of the cache
  // long before the room is needed.
  unallocated_ = pool_.extents_in(ExtentUse::free);
  unallocated_.resize(std::min(unallocated_.size(), usable_memory_bytes() / 8 / kHugePageBytes));
  std::ranges::reverse(unallocated_);
  allocator_.emplace("huge-pages", doorbell_, [this] {
    return allocate_next() ? std::chrono::hours(0) : std::chrono::hours(24);
  });
}

bool FilePageCache::allocate_next() {
  if (unallocated_.empty()) return false;
  const ExtentId extent = unallocated_.back();
  unallocated_.pop_back();
  const Bytes bytes = pool_.bytes_of(extent);
  // Blocks that were allocated but never written count as a hole, and need no read.
  const off_t data = lseek(descriptor(), offset_of(bytes), SEEK_DATA);
  const bool is_hole = data < 0 ? errno == ENXIO : data >= offset_of(bytes) + std::ssize(bytes);
  Folios unknown = Folios::unknown;
  if (is_hole && folios_[extent].compare_exchange_strong(unknown, Folios::being_allocated)) {
    read_huge_folio(offset_of(bytes));
    folios_[extent] = Folios::one;
  }
  return true;
}

}  // namespace stillcached
