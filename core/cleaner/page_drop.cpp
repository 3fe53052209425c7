#include "core/cleaner/page_drop.h"

#include <algorithm>
#include <memory>

#include "core/tier/entry.h"

namespace stillcached {

PageDrop::PageDrop(Catalog& catalog, EpochParticipant& participant, Tier& tier,
                   const PageState& page)
    : catalog_(catalog), participant_(participant), tier_(tier), page_(page) {
  ChangeListener* listener = catalog.change_listener();
  if (listener == nullptr) return;
  tier.pages().set_being_dropped(page.id);
  try {
    has_reported_all_ =
        report_keys(*listener) && stubs_found_ >= tier.pages().state(page.id).live.items;
  } catch (const IndexDamage&) {
    catalog.index_health().note_damage();
  }
}

PageDrop::~PageDrop() {
  tier_.pages().set_being_dropped(std::nullopt);
  // This also covers a listener that has been set meanwhile.
  ChangeListener* listener = catalog_.change_listener();
  if (listener != nullptr && !has_reported_all_) listener->note_unknown_loss();
}

/// Returns false if the page cannot be read.
bool PageDrop::report_keys(ChangeListener& listener) {
  constexpr std::size_t kBufferBytes = std::size_t{1} << 20;
  constexpr std::size_t kMostHeadBytes = sizeof(EntryHeader) + kMaxKeyBytes;
  const std::uint64_t salt = tier_.pages().salt(page_.id);
  for (std::size_t offset = kTierBlockBytes; offset < page_.page_bytes;) {
    const std::size_t start = round_down(offset, kTierBlockBytes);
    const std::size_t end = std::min(start + kBufferBytes, page_.page_bytes);
    const auto buffer = std::make_shared<const IoBuffer>(end - start);
    if (tier_.file(page_.id.file).read_into(page_.id.number, start, buffer) != IoOutcome::done)
      return false;
    while (offset < end && (offset + kMostHeadBytes <= end || end == page_.page_bytes)) {
      const std::span<const std::byte> rest = buffer->bytes().subspan(offset - start);
      const std::optional<EntryHeader> header = EntryHeader::parse({salt, offset}, rest);
      const std::size_t size_bytes =
          header ? entry_bytes(header->key_bytes(), header->value_bytes) : 0;
      if (!header || offset + size_bytes > page_.page_bytes) {
        offset += Stub::kOffsetAlignment;
        continue;
      }
      report_key(listener,
                 {reinterpret_cast<const char*>(&rest[sizeof(EntryHeader)]), header->key_bytes()},
                 Stub(page_.id, page_.generation, offset, header->value_bytes));
      offset += size_bytes;
    }
  }
  return true;
}

void PageDrop::report_key(ChangeListener& listener, std::string_view bytes, const Stub& stub) {
  const Key key = catalog_.key(bytes);
  const EpochGuard epoch(participant_);
  const KeyLocks::Guard lock(catalog_.locks(), key.hash);
  const Reference reference = catalog_.find_item(key);
  if (reference == kNoReference) return;
  const Record record = catalog_.segments().record(reference);
  if (record.kind() != RecordKind::stub || record.stub() != stub) return;
  ++stubs_found_;
  listener.note_gone(key.bytes, key.hash);
}

}  // namespace stillcached
