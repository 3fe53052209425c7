#pragma once

#include "core/base/file_descriptor.h"
#include "core/tier/device.h"

namespace stillcached {

/// A file of the tier, which it keeps out of the page cache. It uses O_DIRECT, and where that is
/// refused, it drops the pages after their use.
///
/// Reads overlap through Linux's native asynchronous I/O, which containers allow where they deny
/// io_uring. Without it, each read is a call of its own.
class FileDevice final : public TierDevice {
 public:
  /// Requires a file of at least kTierBlockBytes.
  explicit FileDevice(FileDescriptor file);

  std::size_t read_alignment() const override { return read_alignment_; }
  bool overlaps_reads() const override { return overlaps_reads_; }
  void read(std::span<Read> reads) override;
  bool write(std::uint64_t offset, std::span<const std::byte> bytes) override;
  bool sync() override;

 private:
  bool try_direct_io();
  bool read_one(const Read& read) const;

  const FileDescriptor file_;
  std::size_t read_alignment_ = kTierBlockBytes;
  bool is_direct_ = false;
  bool overlaps_reads_ = false;
};

}  // namespace stillcached
