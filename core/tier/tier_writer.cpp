#include "core/tier/tier_writer.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <utility>

namespace stillcached {

std::optional<Stub> TierWriter::append(std::string_view key, ValueParts value, Purpose purpose) {
  std::size_t value_bytes = 0;
  for (const std::string_view part : value) value_bytes += part.size();
  const std::size_t bytes = entry_bytes(key.size(), value_bytes);
  if (has_failed_ || (room_bytes(purpose) < bytes && !open_next_page(bytes, purpose)) || !open_)
    return std::nullopt;

  last_purpose_ = purpose;
  const std::size_t offset = open_->buffer_offset + buffered_bytes_;
  const Stub stub(open_->id, open_->generation, offset, value_bytes);
  const EntryHeader header = EntryHeader::of({open_->salt, offset}, key, value);
  put({reinterpret_cast<const char*>(&header), sizeof(header)});
  put(key);
  for (const std::string_view part : value) put(part);
  pad_to(Stub::kOffsetAlignment);
  return stub;
}

bool TierWriter::commit() {
  write_buffer();
  await_write();
  for (const auto& [file, bytes] : std::exchange(unsynced_bytes_, {})) {
    has_failed_ = has_failed_ ||
                  !tier_.file(file).await_write(*tier_.file(file).start_sync(bytes), clock_.now());
  }
  // The place where a write has failed may be bad for good.
  if (has_failed_) close_page();
  return !std::exchange(has_failed_, false);
}

void TierWriter::resume(const PageState& page) {
  open_ = {
      .id = page.id,
      .generation = page.generation,
      .salt = tier_.pages().salt(page.id),
      .buffer_offset = round_up(std::max(page.live.end_offset, kTierBlockBytes), kTierBlockBytes),
      .is_resumed = true};
}

std::size_t TierWriter::room_bytes(Purpose purpose) const {
  if (!open_ || tier_.file(open_->id.file).is_failing(clock_.now()) ||
      (open_->is_resumed && purpose == Purpose::demotion))
    return 0;
  return tier_.file(open_->id.file).spec().page_bytes - open_->buffer_offset - buffered_bytes_;
}

/// Takes a page of the file that has the largest share of its pages free, so that the files share
/// the load. Of those it takes the least used, so that one with a bad block does not stop the rest.
bool TierWriter::open_next_page(std::size_t bytes, Purpose purpose) {
  std::array<std::size_t, PageId::kMaxFiles> free_pages{};
  std::vector<PageState> candidates = tier_.usable_pages(clock_.now());
  std::erase_if(candidates, [bytes](const PageState& page) {
    return page.opening != 0 || page.page_bytes < kTierBlockBytes + bytes;
  });
  if (candidates.size() < (purpose == Purpose::demotion ? 2 : 1)) return false;
  for (const PageState& page : candidates) ++free_pages[page.id.file];
  const PageState next = std::ranges::max(candidates, {}, [&](const PageState& page) {
    return std::pair(free_pages[page.id.file] * PageId::kMaxPagesPerFile /
                         tier_.file(page.id.file).spec().page_count,
                     Stub::kGenerations - page.generation);
  });

  if (open_) {
    tier_.pages().note_filled(open_->id,
                              open_->buffer_offset + buffered_bytes_ - open_->unavoidable_bytes);
  }
  write_buffer();
  const std::uint64_t salt = random_() % (std::uint64_t{1} << CheckedWord::kValueBits);
  tier_.pages().open(next.id, salt);
  tier_.counters().pages_opened.add();
  // The first block of every page is left out, since that of the first page is the file's header.
  open_ = {next.id, next.generation, salt, kTierBlockBytes};
  return true;
}

void TierWriter::put(std::string_view bytes) {
  while (!bytes.empty()) {
    if (!buffer_)
      buffer_ = spare_buffer_ ? std::move(spare_buffer_)
                              : std::make_shared<IoBuffer>(tier_.options().buffer_bytes);
    const std::span<std::byte> room = buffer_->bytes().subspan(buffered_bytes_);
    const std::size_t count = std::min(room.size(), bytes.size());
    std::memcpy(room.data(), bytes.data(), count);
    bytes.remove_prefix(count);
    buffered_bytes_ += count;
    if (count == room.size()) write_buffer();
  }
}

void TierWriter::pad_to(std::size_t alignment) {
  const std::size_t count = round_up(buffered_bytes_, alignment) - buffered_bytes_;
  if (count > 0) std::memset(&buffer_->bytes()[buffered_bytes_], 0, count);
  buffered_bytes_ += count;
}

/// A block is written only once, so that no later write can tear an entry that has a stub.
void TierWriter::write_buffer() {
  if (buffered_bytes_ == 0 || !open_) return;
  if (last_purpose_ == Purpose::compaction)
    open_->unavoidable_bytes += round_up(buffered_bytes_, kTierBlockBytes) - buffered_bytes_;
  pad_to(kTierBlockBytes);
  await_write();
  const std::size_t bytes = std::exchange(buffered_bytes_, 0);
  const PageId page = open_->id;
  if (!has_failed_) {
    write_ =
        Write{page.file,
              tier_.file(page.file).start_write(page.number, open_->buffer_offset, buffer_, bytes),
              buffer_};
    buffer_.reset();
    unsynced_bytes_[page.file] += bytes;
  }
  open_->buffer_offset += bytes;
}

void TierWriter::await_write() {
  if (!write_) return;
  Write write = *std::move(write_);
  write_.reset();
  if (tier_.file(write.file).await_write(*write.job, clock_.now())) {
    spare_buffer_ = std::move(write.buffer);
  } else {
    has_failed_ = true;
  }
}

}  // namespace stillcached
