/// The tier: files on an SSD that hold the values which the pool has no room for. docs/tier.md
/// tells how it works.
///
/// A file is cut into *pages*, which are filled with *entries* from start to end, and freed whole.
/// In the log, a *stub* takes the place of an item whose value lies in an entry. This folder knows
/// nothing of the index. core/cleaner moves values into the tier and frees its pages, and
/// core/tier_fetch.h reads them.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "core/tier/tier_file.h"
#include "core/tier/tier_options.h"
#include "core/tier/tier_pages.h"

namespace stillcached {

/// The open files of the tier, and what they have in common. Thread-safe.
class Tier {
 public:
  Tier(TierPages& pages, TierOptions options, std::shared_ptr<Subscribers> read_subscribers);

  /// `slot` is the file's in TierPages. Requires that no other thread uses the tier yet.
  void add_file(std::uint32_t slot, std::shared_ptr<TierDevice> device);

  TierPages& pages() const { return pages_; }
  /// Requires a slot that has a file, as that of every valid stub does.
  TierFile& file(std::uint32_t slot) const { return *files_[slot]; }
  template <typename Visit>
  void for_each_file(Visit visit) const {
    for (const std::unique_ptr<TierFile>& file : files_) {
      if (file) visit(*file);
    }
  }

  /// The pages of the files that are not failing.
  std::vector<PageState> usable_pages(UnixTime now) const;

  const TierOptions& options() const { return options_; }
  TierCounters& counters() const { return shared_->counters; }

  TierPolicy policy() const;
  void set_policy(const TierPolicy& policy);
  /// Whether an item of this size is large enough to be demoted, and fits in a page.
  bool takes(std::size_t key_bytes, std::size_t value_bytes) const;

  /// Queues the read of a valid stub's value. It may not begin before `wake_readers`.
  std::shared_ptr<TierRead> read(std::string_view key, const Stub& stub) const {
    return file(stub.page().file).read_value(key, stub, pages_.salt(stub.page()));
  }
  void wake_readers() const;
  /// Whether the buffers of all reads leave room for one that no request is waiting for yet.
  bool may_read_ahead() const;

  /// Takes from the bytes that may be promoted in the second `now`, of `bytes_per_second`. Returns
  /// false if none are left. One value may overdraw them, which later seconds pay for.
  [[nodiscard]] bool take_promotion(std::size_t bytes, std::size_t bytes_per_second, UnixTime now);

  /// Times out the reads that hang, and logs what has gone wrong. One thread calls it a few times a
  /// second.
  void watch(IoQueue::Time now);

 private:
  void warn_of(std::size_t kind, std::uint64_t count, std::string_view what, IoQueue::Time now);

  TierPages& pages_;
  const TierOptions options_;
  const std::shared_ptr<TierShared> shared_ = std::make_shared<TierShared>();
  std::array<std::unique_ptr<TierFile>, PageId::kMaxFiles> files_;
  std::size_t least_page_bytes_ = Stub::kMaxPageBytes;

  std::atomic<std::uint32_t> least_value_bytes_{0};
  std::atomic<std::uint32_t> most_age_seconds_{0};
  std::atomic<bool> promotes_{false};
  /// The promoted bytes on a scale that rises by `bytes_per_second` each second.
  std::atomic<std::uint64_t> promoted_up_to_{0};

  struct Warning {
    std::uint64_t count = 0;
    IoQueue::Time due;
  };
  std::array<Warning, 5> warnings_;
};

}  // namespace stillcached
