#include "protocol/replication/entries.h"

#include <string>

#include "protocol/replication/frames.h"
#include "protocol/request.h"

namespace stillcached::protocol::replication {
namespace {

template <typename Number>
Number take_number(const char*& next) {
  Number number;
  std::memcpy(&number, next, sizeof(number));
  next += sizeof(number);
  return number;
}

bool may_come_from(Origin origin, EntryKind kind) {
  using enum EntryKind;
  switch (origin) {
    case Origin::change:
      return kind <= time && kind != digest;
    case Origin::walk:
      return kind == item || kind == digest || (kind >= flush_deadline && kind <= walk_end);
    case Origin::answer:
      return kind == item || kind == gone;
  }
  return false;
}

}  // namespace

std::size_t parse_entry(std::string_view input, std::size_t max_value_bytes, Entry& entry) {
  if (input.size() < kEntryStartBytes) return 0;
  const char* next = input.data();
  const auto first = take_number<std::uint8_t>(next);
  const std::size_t key_bytes = take_number<std::uint8_t>(next);
  entry = {.kind = static_cast<EntryKind>(first % (1U << kOriginShift)),
           .origin = static_cast<Origin>(first >> kOriginShift),
           .number = take_number<std::uint64_t>(next)};
  const bool is_time = entry.kind == EntryKind::time || entry.kind == EntryKind::flush_deadline;
  if (!may_come_from(entry.origin, entry.kind) || (key_bytes > 0) != entry.has_key() ||
      key_bytes > kMaxKeyBytes || (is_time && entry.number > UINT32_MAX)) {
    throw_garbled();
  }

  std::size_t value_bytes = 0;
  if (entry.has_metadata()) {
    if (input.size() < kEntryStartBytes + kEntryMetadataBytes) return 0;
    value_bytes = take_number<std::uint32_t>(next);
    entry.client_flags = take_number<std::uint32_t>(next);
    entry.expiry = take_number<std::uint32_t>(next);
    const auto marks = take_number<std::uint8_t>(next);
    if (marks > 3 || (entry.kind == EntryKind::amendment && value_bytes > 0)) throw_garbled();
    if (value_bytes > max_value_bytes) {
      throw StreamError("it has a value of " + std::to_string(value_bytes) +
                        " bytes, too large for this pool; raise -m");
    }
    entry.is_stale = (marks & 1) != 0;
    entry.has_winner = (marks & 2) != 0;
  }
  const std::size_t bytes = next - input.data() + key_bytes + value_bytes;
  if (input.size() < bytes) return 0;
  entry.key = {next, key_bytes};
  entry.value = {next + key_bytes, value_bytes};
  return bytes;
}

}  // namespace stillcached::protocol::replication
