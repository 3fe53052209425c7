#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/base/background_thread.h"
#include "core/pool/page_cache.h"
#include "core/pool/pool.h"

namespace stillcached {

/// The PageCache of a mapped file that is only read. The mapping may be private.
class ReadOnlyPageCache : public PageCache {
 public:
  /// `mapping` shows the file `descriptor` from its start. Both must outlive this.
  ReadOnlyPageCache(int descriptor, std::span<std::byte> mapping)
      : descriptor_(descriptor), mapping_(mapping) {}

  bool holds(Bytes bytes) const override;
  std::uint64_t major_faults_of_thread() const override;
  void start_reading(Bytes bytes) const override;
  void finish_reading(Bytes bytes) const override;
  void read_ahead(Bytes bytes) const override;

 protected:
  int descriptor() const { return descriptor_; }
  off_t offset_of(Bytes bytes) const { return bytes.data() - mapping_.data(); }
  /// Reads the 2 MiB from `offset` on into one folio, if the file system has such folios.
  void read_huge_folio(off_t offset) const;

 private:
  const int descriptor_;
  const std::span<std::byte> mapping_;
};

/// The PageCache of a pool that is mapped shared and writable.
class FilePageCache final : public ReadOnlyPageCache {
 public:
  /// `pool` must outlive this.
  FilePageCache(int descriptor, const Pool& pool);

  /// Starts a thread that gives a huge folio to each extent that was never written. The kernel
  /// takes up to milliseconds to find and zero one, which a request would otherwise wait for.
  void start_allocating();

  void prepare_window(std::span<std::byte> window) override;
  void reopen_window(std::span<std::byte> window) override;
  void split_folio(const std::byte* address) override;

 private:
  /// In how many folios this process has last cached an extent. The kernel may have changed that
  /// since.
  enum class Folios : std::uint8_t { unknown, being_allocated, one, several };

  Folios exchange_folios(ExtentId extent, Folios next);
  void drop(std::span<std::byte> extent);
  void write_zeroes(Bytes window) const;
  /// Returns whether there is more to do.
  bool allocate_next();

  const Pool& pool_;
  const bool mixes_writes_and_stores_;
  std::vector<std::atomic<Folios>> folios_;
  std::vector<ExtentId> unallocated_;  ///< the next one is at the back
  Doorbell doorbell_;
  std::optional<BackgroundThread> allocator_;
};

}  // namespace stillcached
