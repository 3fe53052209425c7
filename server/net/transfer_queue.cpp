#include "server/net/transfer_queue.h"

#include <liburing.h>

#include <algorithm>
#include <utility>

#include "core/base/check.h"

namespace stillcached {
namespace {

/// With fewer transfers than this, a system call for each is faster than io_uring.
constexpr std::size_t kLeastShared = 3;

}  // namespace

void TransferQueue::RingRelease::operator()(io_uring* ring) const {
  io_uring_queue_exit(ring);
  delete ring;
}

TransferQueue::TransferQueue(bool may_use_io_uring, Counter& shared)
    : may_use_io_uring_(may_use_io_uring), shared_(shared) {
  if (may_use_io_uring_) open_ring();
}

TransferQueue::~TransferQueue() = default;

void TransferQueue::add_read(Transport& transport, std::span<char> room) {
  entries_.at(size_++) = {.transport = &transport, .room = room};
}

void TransferQueue::add_write(Transport& transport, std::string_view bytes) {
  entries_.at(size_++) = {.transport = &transport, .bytes = bytes};
}

std::span<const Transfer> TransferQueue::run() {
  const std::span<Entry> entries = std::span(entries_).first(std::exchange(size_, 0));
  if (may_use_io_uring_ && entries.size() >= kLeastShared) {
    if (!ring_ && --batches_until_retry_ == 0) open_ring();
    if (ring_) run_through_ring(entries);
  }
  for (std::size_t number = 0; number < entries.size(); ++number) {
    const auto& [transport, room, bytes, is_done] = entries[number];
    if (!is_done) results_[number] = room.empty() ? transport->write(bytes) : transport->read(room);
  }
  return std::span(results_).first(entries.size());
}

void TransferQueue::open_ring() {
  auto ring = std::make_unique<io_uring>();
  if (io_uring_queue_init(kCapacity, ring.get(), 0) != 0) return do_without_ring();
  ring_.reset(ring.release());
  // Send and recv have no feature flag of their own, so test for one that was added after them.
  may_use_io_uring_ = (ring_->features & IORING_FEAT_FAST_POLL) != 0;
  if (!may_use_io_uring_) ring_.reset();
}

/// Stops using io_uring for a number of batches, which doubles with each consecutive failure. A
/// lack of memory or descriptors is temporary and a denial is permanent; backing off handles both
/// without having to tell them apart.
void TransferQueue::do_without_ring() {
  ring_.reset();
  batches_until_retry_ = pause_batches_;
  pause_batches_ = std::min(2 * pause_batches_, kLongestPauseBatches);
}

/// With MSG_DONTWAIT each transfer completes when it is submitted, so the kernel holds on to no
/// buffer or socket afterwards.
void TransferQueue::run_through_ring(std::span<Entry> entries) {
  int prepared = 0;
  for (std::size_t number = 0; number < entries.size(); ++number) {
    const auto& [transport, room, bytes, is_done] = entries[number];
    const int socket = transport->plain_socket();
    if (socket < 0) continue;
    io_uring_sqe* request = io_uring_get_sqe(ring_.get());
    if (room.empty()) {
      io_uring_prep_send(request, socket, bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    } else {
      io_uring_prep_recv(request, socket, room.data(), room.size(), MSG_DONTWAIT);
    }
    io_uring_sqe_set_data64(request, number);
    ++prepared;
  }
  if (prepared == 0) return;

  const int submitted = io_uring_submit(ring_.get());
  for (int left = submitted; left > 0;) {
    io_uring_cqe* completion = nullptr;
    if (const int error = io_uring_wait_cqe(ring_.get(), &completion); error != 0) {
      CHECK(error == -EINTR);
      continue;
    }
    const std::size_t number = completion->user_data;
    Entry& entry = entries[number];
    results_[number] = entry.room.empty() ? after_send(completion->res, entry.bytes.size())
                                          : after_receive(completion->res);
    entry.is_done = true;
    io_uring_cqe_seen(ring_.get(), completion);
    shared_.add();
    --left;
  }
  // Discard the ring if the kernel left requests in it, or they would go out with a later batch.
  if (submitted != prepared) return do_without_ring();
  pause_batches_ = kShortestPauseBatches;
}

}  // namespace stillcached
