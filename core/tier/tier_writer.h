#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <random>
#include <string_view>

#include "core/pool/pool_clock.h"
#include "core/tier/tier.h"

namespace stillcached {

/// Appends entries to the tier, one page at a time. For the cleaner's thread, outside any epoch.
///
/// It fills one buffer while the one before is being written. A stub may enter the log only once
/// `commit` has returned true.
class TierWriter {
 public:
  /// Only compaction may use the last free page, without which no page could be compacted.
  enum class Purpose { demotion, compaction };

  TierWriter(Tier& tier, PoolClock& clock)
      : tier_(tier), clock_(clock), random_(tier.options().seed) {}

  /// Returns nothing if no page has room. Requires a size that the tier `takes`. May sync the pool.
  [[nodiscard]] std::optional<Stub> append(std::string_view key, ValueParts value, Purpose purpose);
  /// Makes the entries since the last call durable. If it returns false, none of them may get a
  /// stub.
  [[nodiscard]] bool commit();

  bool is_open(PageId page) const { return open_ && open_->id == page; }
  bool has_open_page() const { return open_.has_value(); }
  /// Makes the next entry go into another page. Requires that all entries are committed.
  void close_page() { open_.reset(); }
  /// Lets compaction go on in a page that was closed, after its last live entry. Requires that no
  /// page is open, and that whatever has replaced a stub of this one is durable.
  void resume(const PageState& page);

 private:
  struct OpenPage {
    PageId id;
    std::uint32_t generation;
    std::uint64_t salt;
    std::size_t buffer_offset;  ///< where in the page the buffer's bytes belong
    /// Compaction's own padding. If it counted as dead, a page could be compacted for ever.
    std::size_t unavoidable_bytes = 0;
    /// It then takes no new values. One might fall on the very place of its key's older one, and
    /// pass for that with a backup of the pool.
    bool is_resumed = false;
  };
  struct Write {
    std::uint32_t file;
    std::shared_ptr<IoJob> job;
    std::shared_ptr<IoBuffer> buffer;
  };

  std::size_t room_bytes(Purpose purpose) const;
  bool open_next_page(std::size_t bytes, Purpose purpose);
  void put(std::string_view bytes);
  void pad_to(std::size_t alignment);
  void write_buffer();
  void await_write();

  Tier& tier_;
  PoolClock& clock_;
  std::mt19937_64 random_;
  std::optional<OpenPage> open_;
  std::shared_ptr<IoBuffer> buffer_;
  std::shared_ptr<IoBuffer> spare_buffer_;
  std::size_t buffered_bytes_ = 0;
  Purpose last_purpose_ = Purpose::demotion;
  std::optional<Write> write_;                           ///< that is under way
  std::map<std::uint32_t, std::size_t> unsynced_bytes_;  ///< by file
  bool has_failed_ = false;                              ///< since the last commit
};

}  // namespace stillcached
