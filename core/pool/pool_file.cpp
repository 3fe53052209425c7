#include "core/pool/pool_file.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sysexits.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <string>
#include <utility>

#include <fmt/core.h>

#include "core/pool/create_pool_file.h"
#include "core/pool/mapping.h"
#include "core/pool/pmemobj.h"
#include "core/pool/pool_damage.h"

namespace stillcached {
namespace {

/// Flushes cache lines through libpmemobj, which picks the best of CLWB, CLFLUSHOPT and CLFLUSH
/// that the processor has. Keeping the pool open in libpmemobj also lets it detect an unsafe
/// shutdown: a power cut at which the memory failed to save its own buffers.
class DaxPersistence final : public Persistence {
 public:
  explicit DaxPersistence(PmemobjHandle pool)
      : Persistence(Method::cache_lines), pool_(std::move(pool)) {}

 private:
  void flush_lines(FlushKind /*kind*/, const void* address, std::size_t bytes) override {
    pmemobj_flush(pool_.get(), address, bytes);
  }
  void await_lines() override { pmemobj_drain(pool_.get()); }

  PmemobjHandle pool_;
};

class FilePersistence final : public Persistence {
 public:
  FilePersistence(Mapping mapping, Medium medium)
      : Persistence(medium == Medium::disk ? Method::syncs : Method::none),
        mapping_(std::move(mapping)) {}

  void set_root(PoolRoot& root) { root_ = &root; }

 private:
  void sync_range(const void* address, std::size_t bytes) override {
    const std::size_t into_page = reinterpret_cast<std::uintptr_t>(address) % getpagesize();
    auto* page = const_cast<std::byte*>(static_cast<const std::byte*>(address)) - into_page;
    // Syncs take turns. The kernel reports an error to only one caller, and no other sync may
    // succeed between that error and the exit.
    const std::scoped_lock lock(sync_mutex_);
    if (msync(page, into_page + bytes, MS_SYNC) == 0) return;
    // The kernel regards the pages that it could not write as clean, so a retry would only seem to
    // work. It may drop those pages at any time, so the next start must not trust the index.
    root_->continuity_token = kTokenAfterFailedSync;
    std::fprintf(stderr, "stillcached: cannot sync the pool: %s\n", std::strerror(errno));
    std::_Exit(EX_IOERR);
  }

  Mapping mapping_;
  PoolRoot* root_ = nullptr;
  std::mutex sync_mutex_;
};

/// Whether `error` means that libpmemobj refused a pool because of its contents. Some of its checks
/// leave errno at zero, or set it to -1.
bool is_about_the_bytes(int error) { return error <= 0 || error == EINVAL; }

std::string describe_refusal() {
  return fmt::format("libpmemobj finds it damaged ({})", pmemobj_errormsg());
}

/// Makes sure, as far as is possible in advance, that no store to the pool will fail for lack of a
/// disk block.
void require_blocks(const BackingFile& backing_file) {
  allocate_blocks(backing_file.descriptor(), backing_file.size_bytes());
  const std::optional<UnsharingDeficit> deficit = find_unsharing_deficit(backing_file);
  if (deficit && deficit->is_acute()) throw std::runtime_error(deficit->describe());
}

/// Whether the kernel has failed to write back a page of the file and has not reported that yet, as
/// can happen after the last process has died. The kernel reports the error only to the first
/// caller that asks. This function writes nothing.
bool has_failed_writeback(const BackingFile& backing_file) {
  return sync_file_range(backing_file.descriptor(), 0, 1, SYNC_FILE_RANGE_WAIT_BEFORE) != 0 &&
         (errno == EIO || errno == ENOSPC);
}

PmemobjHandle open_with_pmemobj(const BackingFile& backing_file) {
  errno = 0;
  PmemobjHandle handle(pmemobj_open(backing_file.path().c_str(), kLayoutName));
  if (handle) return handle;
  if (errno == EWOULDBLOCK) throw std::runtime_error(kLockedMessage);
  throw_if_unlockable(errno);
  if (is_about_the_bytes(errno)) throw PoolDamage(describe_refusal());
  if (errno != EIO) throw std::runtime_error(pmemobj_errormsg());
  throw std::runtime_error(fmt::format("its medium has a bad block or has failed ({}); {}",
                                       pmemobj_errormsg(), way_out_of_bad_block(backing_file)));
}

}  // namespace

PoolFile::PoolFile(const std::filesystem::path& path)
    : backing_file_(path, O_RDWR),
      bus_error_report_(std::in_place, backing_file_, std::span<const std::byte>()),
      continuity_(backing_file_) {
  if (!backing_file_.is_device()) require_blocks(backing_file_);
  const bool has_lost_writes = medium() == Medium::disk && has_failed_writeback(backing_file_);

  PmemobjHandle handle = open_with_pmemobj(backing_file_);
  std::span<std::byte> mapping = mapping_of(handle.get(), backing_file_.size_bytes());
  FilePersistence* file = nullptr;
  if (medium() == Medium::dax || medium() == Medium::forced_dax) {
    persistence_ = std::make_unique<DaxPersistence>(std::move(handle));
  } else {
    // libpmemobj has checked the pool, and is not needed further on this medium. If it stayed open,
    // it would keep over 8 MiB of memory for transactions.
    handle.reset();
    backing_file_.lock();
    malloc_trim(0);
    Mapping own = Mapping::at_huge_page(backing_file_.size_bytes(), backing_file_.descriptor());
    mapping = own.bytes();
    auto persistence = std::make_unique<FilePersistence>(std::move(own), medium());
    file = persistence.get();
    persistence_ = std::move(persistence);
  }
  bus_error_report_.emplace(backing_file_, mapping);
  if (medium() == Medium::disk) advise_small_pages(mapping);
  pool_ = std::make_unique<Pool>(PoolMemory{mapping, continuity_.token_to_write()}, *persistence_);
  if (medium() == Medium::disk) {
    pool_->set_page_cache(page_cache_.emplace(backing_file_.descriptor(), *pool_));
  }
  if (file != nullptr) file->set_root(pool_->root());
  if (has_lost_writes) {
    // Throw instead of going on, since the caller planned the start with the old token.
    pool_->root().continuity_token = kTokenAfterFailedSync;
    throw std::runtime_error(
        "its disk has failed to write a part of it; see the kernel's log, and start again, which "
        "rebuilds the index");
  }
  continuity_.begin_run(*pool_);
  if (medium() == Medium::tmpfs || medium() == Medium::forced_dax)
    huge_pages_ = std::make_unique<HugePages>(mapping);
  if (medium() == Medium::disk && may_share_blocks(backing_file_)) unsharer_.emplace(backing_file_);
}

PoolFile::~PoolFile() = default;

std::optional<std::string> find_header_fault(const std::filesystem::path& path) {
  errno = 0;
  const int verdict = pmemobj_check(path.c_str(), kLayoutName);
  // Any other error is not about the pool's bytes: a file that may not be written, say.
  const bool is_faulty = verdict == 0 || (verdict < 0 && is_about_the_bytes(errno));
  return is_faulty ? std::optional(describe_refusal()) : std::nullopt;
}

}  // namespace stillcached
