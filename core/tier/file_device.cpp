#include "core/tier/file_device.h"

#include <fcntl.h>
#include <libaio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

#include "core/base/check.h"

namespace stillcached {
namespace {

/// One thread's context for asynchronous reads.
class AsyncReads {
 public:
  static constexpr std::size_t kMostReads = 32;

  AsyncReads() : is_usable_(io_setup(kMostReads, &context_) == 0) {}
  AsyncReads(const AsyncReads&) = delete;
  AsyncReads& operator=(const AsyncReads&) = delete;
  ~AsyncReads() {
    if (is_usable_) io_destroy(context_);
  }

  /// Does the first of the reads, and returns how many. That is none if the kernel refuses.
  std::size_t run(int descriptor, std::span<TierDevice::Read> reads) {
    if (!is_usable_) return 0;
    std::array<iocb, kMostReads> requests;
    std::array<iocb*, kMostReads> list{};
    const std::size_t count = std::min(reads.size(), kMostReads);
    for (std::size_t number = 0; number < count; ++number) {
      TierDevice::Read& read = reads[number];
      list[number] = &requests[number];
      io_prep_pread(list[number], descriptor, read.target.data(), read.target.size(),
                    static_cast<long long>(read.offset));
      requests[number].data = &read;
    }
    const int submitted = std::max(io_submit(context_, static_cast<long>(count), list.data()), 0);
    std::array<io_event, kMostReads> events;
    for (int left = submitted; left > 0;) {
      const int ended = io_getevents(context_, left, left, events.data(), nullptr);
      if (ended == -EINTR) continue;
      // Returning now would let the kernel write into buffers that have been freed.
      CHECK(ended >= 0);
      for (const io_event& event : std::span(events).first(ended)) {
        auto& read = *static_cast<TierDevice::Read*>(event.data);
        read.has_succeeded = event.res == read.target.size();
      }
      left -= ended;
    }
    return submitted;
  }

 private:
  io_context_t context_ = nullptr;
  const bool is_usable_;
};

/// Asks with an impossible size, since destroying a real context takes tens of milliseconds.
bool allows_async_io() {
  io_context_t context = nullptr;
  return io_setup(0, &context) == -EINVAL;
}

/// Calls `transfer(bytes_done)` until it has moved `bytes`. Returns false at an error or the file's
/// end.
template <typename Transfer>
bool transfer_all(std::size_t bytes, Transfer transfer) {
  for (std::size_t done = 0; done < bytes;) {
    const ssize_t moved = transfer(done);
    if (moved == 0 || (moved < 0 && errno != EINTR)) return false;
    done += std::max<ssize_t>(moved, 0);
  }
  return true;
}

}  // namespace

FileDevice::FileDevice(FileDescriptor file) : file_(std::move(file)) {
  posix_fadvise(file_.get(), 0, 0, POSIX_FADV_RANDOM);
  is_direct_ = try_direct_io();
  overlaps_reads_ = is_direct_ && allows_async_io();
}

/// Finds the finest alignment that the file takes, by reading its header with each.
bool FileDevice::try_direct_io() {
  constexpr std::size_t kSectorBytes = 512;
  const int flags = fcntl(file_.get(), F_GETFL);
  if (fcntl(file_.get(), F_SETFL, flags | O_DIRECT) != 0) return false;
  const IoBuffer buffer(kTierBlockBytes);
  for (const std::size_t bytes : {kSectorBytes, kTierBlockBytes}) {
    read_alignment_ = bytes;
    if (pread(file_.get(), buffer.bytes().data(), bytes, 0) >= 0 || errno != EINVAL) return true;
  }
  fcntl(file_.get(), F_SETFL, flags);
  return false;
}

void FileDevice::read(std::span<Read> reads) {
  while (!reads.empty()) {
    std::size_t done = 0;
    if (overlaps_reads_ && reads.size() > 1) {
      thread_local AsyncReads async_reads;
      done = async_reads.run(file_.get(), reads);
    }
    if (done == 0) reads.front().has_succeeded = read_one(reads.front());
    reads = reads.subspan(std::max<std::size_t>(done, 1));
  }
}

bool FileDevice::read_one(const Read& read) const {
  const auto offset = static_cast<off_t>(read.offset);
  const bool has_succeeded = transfer_all(read.target.size(), [&](std::size_t done) {
    return pread(file_.get(), &read.target[done], read.target.size() - done,
                 offset + static_cast<off_t>(done));
  });
  if (!is_direct_) posix_fadvise(file_.get(), offset, std::ssize(read.target), POSIX_FADV_DONTNEED);
  return has_succeeded;
}

bool FileDevice::write(std::uint64_t offset, std::span<const std::byte> bytes) {
  return transfer_all(bytes.size(), [&](std::size_t done) {
    return pwrite(file_.get(), &bytes[done], bytes.size() - done,
                  static_cast<off_t>(offset + done));
  });
}

bool FileDevice::sync() {
  if (fdatasync(file_.get()) != 0) return false;
  if (!is_direct_) posix_fadvise(file_.get(), 0, 0, POSIX_FADV_DONTNEED);
  return true;
}

}  // namespace stillcached
