#pragma once

#include <cstddef>
#include <deque>
#include <memory>
#include <span>

#include "core/catalog/catalog.h"
#include "core/tier/tier_writer.h"

namespace stillcached {

/// Rewrites the live entries of one page of the tier into others, a buffer at a time. For the
/// cleaner's thread, outside any epoch.
///
/// An entry is live if its key's record is a stub that points at exactly this entry. The key alone
/// says nothing, since the page may hold many values that the key has had.
///
/// Copies for whose stubs the log has no room wait for a later step. If they were made again, the
/// new page could get as many dead bytes as the old one had, and compaction would never end.
class PageCompaction {
 public:
  enum class Outcome {
    progressed,
    finished,  ///< whatever still points into the page is damaged or no longer visible
    blocked,   ///< by a lack of room in the log or the tier, or by a file that is failing
  };

  PageCompaction(Catalog& catalog, EpochParticipant& participant, Tier& tier, TierWriter& writer,
                 const PageState& page)
      : catalog_(catalog),
        participant_(participant),
        tier_(tier),
        writer_(writer),
        page_(page),
        salt_(tier.pages().salt(page.id)) {}

  PageId page() const { return page_.id; }
  /// Whether copies in that page are waiting for their stubs. If so, this must be destroyed before
  /// the page is freed or resumed.
  bool has_copies_in(PageId page) const;
  /// Syncs the tier.
  Outcome step();
  /// Once it has finished: how many items are lost with the page, since their entries were not
  /// found whole.
  std::uint64_t unmoved_items() const;

 private:
  struct Move {
    Key key;
    Stub from;
    Stub to;
  };

  Outcome move_entries();
  bool copy_entries(std::span<const std::byte> bytes, std::size_t start, std::deque<Move>& moves);
  Reference find_stub(const Key& key, const Stub& stub);
  bool is_live(const Key& key, const Stub& stub);
  bool publish_waiting();
  bool publish(const Move& move);

  Catalog& catalog_;
  EpochParticipant& participant_;
  Tier& tier_;
  TierWriter& writer_;
  const PageState page_;
  const std::uint64_t salt_;
  std::size_t offset_ = kTierBlockBytes;  ///< of the next entry
  std::size_t next_entry_bytes_ = 0;      ///< if that is known to be live
  std::uint64_t hidden_items_ = 0;        ///< whose stubs are in the index, but expired or flushed
  std::deque<Move> waiting_;              ///< durable copies, of one buffer at most
  std::shared_ptr<const IoBuffer> waiting_keys_;
};

}  // namespace stillcached
