#include "core/pool/pool_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "core/base/check.h"
#include "core/base/file_descriptor.h"
#include "core/base/text.h"
#include "core/pool/create_pool_file.h"
#include "core/pool/pmemobj.h"

namespace stillcached {
namespace {

Persistence::Method method_for(Medium medium) {
  if (medium == Medium::dax || medium == Medium::forced_dax) {
    return Persistence::Method::cache_lines;
  }
  return medium == Medium::disk ? Persistence::Method::syncs : Persistence::Method::none;
}

class FilePersistence final : public Persistence {
 public:
  FilePersistence(PmemobjHandle pool, Medium medium)
      : Persistence(method_for(medium)), pool_(std::move(pool)) {}

 private:
  // libpmemobj picks the best of CLWB, CLFLUSHOPT and CLFLUSH that the processor has.
  void flush_lines(FlushKind /*kind*/, const void* address, std::size_t bytes) override {
    pmemobj_flush(pool_.get(), address, bytes);
  }
  void await_lines() override { pmemobj_drain(pool_.get()); }

  void sync_range(const void* address, std::size_t bytes) override {
    const std::size_t into_page = reinterpret_cast<std::uintptr_t>(address) % getpagesize();
    auto* page = const_cast<std::byte*>(static_cast<const std::byte*>(address)) - into_page;
    if (msync(page, into_page + bytes, MS_SYNC) == 0) return;
    // The kernel forgets the pages that it could not write, so a second try would only seem to
    // work.
    die(fmt::format("cannot sync the pool: {}", std::strerror(errno)));
  }

  PmemobjHandle pool_;
};

bool has_text_at(int descriptor, off_t offset, const char* text) {
  std::string found(std::strlen(text) + 1, '?');
  return pread(descriptor, found.data(), found.size(), offset) == std::ssize(found) &&
         std::memcmp(found.data(), text, found.size()) == 0;
}

/// libpmemobj may write to a file before it has decided against it, so it sees only our pools.
bool looks_like_our_pool(int descriptor) {
  constexpr off_t kLayoutNameOffset = 4096;
  return has_text_at(descriptor, 0, "PMEMOBJ") &&
         has_text_at(descriptor, kLayoutNameOffset, kLayoutName);
}

}  // namespace

PoolFile::PoolFile(const std::filesystem::path& path, const PoolGeometry& geometry) {
  const char* action = "create";
  try {
    if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) create_pool_file(path, geometry);
    action = "open";
    open_existing(path);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format("cannot {} {}: {}", action, path.string(), error.what()));
  }
}

PoolFile::~PoolFile() = default;

void PoolFile::open_existing(const std::filesystem::path& path) {
  if (!std::filesystem::is_regular_file(path)) throw std::runtime_error("it is not a regular file");
  const FileDescriptor file(open(path.c_str(), O_RDWR | O_CLOEXEC));
  struct stat status{};
  if (!file || fstat(file.get(), &status) != 0) {
    throw std::system_error(errno, std::generic_category());
  }
  if (!looks_like_our_pool(file.get())) {
    throw std::runtime_error("it is not a stillcached pool; remove it or choose another -e");
  }
  const auto file_bytes = static_cast<std::size_t>(status.st_size);
  allocate_blocks(file.get(), file_bytes);

  PmemobjHandle handle(pmemobj_open(path.c_str(), kLayoutName));
  if (!handle && errno == EWOULDBLOCK) {
    throw std::runtime_error("it is locked by another process; stop that one or choose another -e");
  }
  if (!handle) throw std::runtime_error(fmt::format("it is damaged ({})", pmemobj_errormsg()));
  const Anchor anchor = anchor_of(handle.get());
  if (anchor.file_bytes > file_bytes) {
    throw std::runtime_error(fmt::format(
        "it was cut from {} to {}", format_bytes(anchor.file_bytes), format_bytes(file_bytes)));
  }
  if (anchor.metadata_offset % alignof(PoolRoot) != 0 || anchor.metadata_offset > file_bytes ||
      anchor.metadata_bytes > file_bytes - anchor.metadata_offset) {
    throw std::runtime_error("its root object is damaged");
  }

  medium_ = probe_medium(file.get());
  const std::span<std::byte> mapping = mapping_of(handle.get(), file_bytes);
  // Without this the page cache uses large folios, and writes a whole one for each changed byte.
  if (medium_ == Medium::disk) madvise(mapping.data(), mapping.size(), MADV_RANDOM);
  persistence_ = std::make_unique<FilePersistence>(std::move(handle), medium_);
  pool_ = std::make_unique<Pool>(
      PoolMemory{.mapping = mapping,
                 .metadata = mapping.subspan(anchor.metadata_offset, anchor.metadata_bytes),
                 .continuity_token = continuity_token(file.get(), medium_)},
      *persistence_);
  if (medium_ == Medium::tmpfs || medium_ == Medium::forced_dax)
    huge_pages_ = std::make_unique<HugePages>(mapping);
}

}  // namespace stillcached
