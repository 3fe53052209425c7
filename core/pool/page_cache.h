/// The interface through which the store steers the kernel's page cache, for a pool on a disk.
/// Tests substitute an implementation of their own.
///
/// The kernel caches a file in *folios*, which hold from one page to 2 MiB. A store to the mapping
/// makes its whole folio dirty. So large folios make a few small writes cost a great deal of disk
/// traffic, while small ones make a stream of writes cost a page fault for each page.
///
/// Nothing here makes anything durable, and only `prepare_window` changes a byte. A call that the
/// kernel refuses or ignores costs speed, and nothing else.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace stillcached {

/// The smallest window that is prepared for writing, and the page size of most machines.
inline constexpr std::size_t kSmallPageBytes = 4096;

/// Thread-safe. All spans lie in the pool's mapping. This base class does nothing, which suits a
/// pool that is always in memory.
class PageCache {
 public:
  using Bytes = std::span<const std::byte>;

  PageCache() = default;
  PageCache(const PageCache&) = delete;
  PageCache& operator=(const PageCache&) = delete;
  virtual ~PageCache() = default;

  /// Whether `bytes` can be read without waiting for the disk.
  virtual bool holds(Bytes /*bytes*/) const { return true; }
  /// How often the calling thread has waited for the disk in a page fault.
  virtual std::uint64_t major_faults_of_thread() const { return 0; }

  /// Starts to read `bytes` into small folios, and does not wait for them.
  virtual void start_reading(Bytes /*bytes*/) const {}
  /// Waits until `bytes` are read and mapped. A read error is left for whoever touches them.
  virtual void finish_reading(Bytes /*bytes*/) const {}
  /// For bytes that are about to be read from end to end. It may use large folios, and may wait.
  virtual void read_ahead(Bytes /*bytes*/) const {}

  /// Caches `window` as one folio, without reading it from the disk, since it is about to be
  /// written. It may fill the window with zeroes.
  ///
  /// The window's size is a power of two, and it is aligned to its size within an extent. Requires
  /// that the caller owns the extent, and needs none of its bytes from the window's start on.
  virtual void prepare_window(std::span<std::byte> /*window*/) {}
  /// Makes a window writable with one page fault, after a sync has write-protected its pages.
  virtual void reopen_window(std::span<std::byte> /*window*/) {}

  /// Splits the folio that holds `address` into pages. That works only if it is not dirty.
  virtual void split_folio(const std::byte* /*address*/) {}
};

}  // namespace stillcached
