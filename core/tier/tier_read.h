#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "core/tier/entry.h"
#include "core/tier/io_queue.h"
#include "core/tier/tier_counters.h"

namespace stillcached {

/// The read of one value from the tier, for one request. It pins nothing: the value may be moved,
/// replaced or dropped meanwhile, so it is of use only while the key's record still has the same
/// stub.
class TierRead final : public IoJob {
 public:
  /// `entry_offset` is within the file.
  TierRead(std::string_view key, const Stub& stub, std::uint64_t salt, std::uint64_t entry_offset,
           std::size_t alignment, std::shared_ptr<TierShared> shared)
      : IoJob(round_up(entry_offset % alignment + entry_bytes(key.size(), stub.value_bytes()),
                       alignment)),
        key_(key),
        stub_(stub),
        salt_(salt),
        start_(round_down(entry_offset, alignment)),
        skipped_bytes_(entry_offset - start_),
        buffer_(bytes()),
        budget_(std::move(shared)) {
    budget_->read_buffer_bytes += bytes();
  }
  ~TierRead() override { leave_budget(); }

  const Stub& stub() const { return stub_; }
  /// Requires that the outcome is `done`.
  std::string_view value() const { return value_; }

  /// Stops counting the buffer in TierShared. For the thread of the request.
  void leave_budget() {
    if (budget_) std::exchange(budget_, nullptr)->read_buffer_bytes -= bytes();
  }

  // For the thread that reads.
  TierDevice::Read request() const { return {start_, buffer_.bytes()}; }
  [[nodiscard]] bool verify() {
    const std::optional<std::string_view> value =
        verified_value({salt_, stub_.offset()}, buffer_.bytes().subspan(skipped_bytes_), key_,
                       stub_.value_bytes());
    value_ = value.value_or("");
    return value.has_value();
  }

 private:
  const std::string key_;
  const Stub stub_;
  const std::uint64_t salt_;
  const std::uint64_t start_;
  const std::size_t skipped_bytes_;
  const IoBuffer buffer_;
  std::string_view value_;
  std::shared_ptr<TierShared> budget_;
};

}  // namespace stillcached
