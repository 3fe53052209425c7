/// A record of the log; docs/pool-format.md draws it.
///
/// Records are immutable, but for voiding. A record is live when the index points at it.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>

#include "core/base/clock.h"
#include "core/base/hash.h"
#include "core/log/eras.h"

namespace stillcached {

inline constexpr std::size_t kMaxKeyBytes = 250;
inline constexpr std::size_t kRecordAlignment = 4;

/// An expiry that never comes.
inline constexpr UnixTime kNever = 0;

enum class RecordKind : std::uint8_t {
  item,
  large_item,  ///< its value is a LargeValue, and the bytes lie in pieces
  piece,       ///< its sequence number is the id of the large value that it belongs to
  tombstone,
};

/// What a large item holds in place of its bytes.
struct LargeValue {
  Sequence id;
  std::uint32_t total_bytes;
  std::uint32_t piece_bytes;  ///< of every piece but the last

  std::uint32_t piece_count() const { return (total_bytes + piece_bytes - 1) / piece_bytes; }
};
static_assert(sizeof(LargeValue) == 16);

/// What lets one client refresh an item while the others go on using it.
struct Staleness {
  bool is_stale = false;
  bool has_winner = false;  ///< a client has been told to refresh it

  bool operator==(const Staleness&) const = default;
};

/// Followed by the key, the optional fields in the order of their bits, and the value.
struct [[gnu::packed, gnu::aligned(kRecordAlignment)]] RecordHeader {
  static constexpr std::uint8_t kKindMask = 0b11;
  static constexpr std::uint8_t kHasClientFlags = 1U << 2;
  static constexpr std::uint8_t kHasCas = 1U << 3;
  static constexpr std::uint8_t kReplacedNothing = 1U << 4;
  static constexpr std::uint8_t kIsStale = 1U << 5;
  static constexpr std::uint8_t kHasWinner = 1U << 6;

  std::uint32_t checksum;  ///< of all that follows it, salted by the segment
  std::uint32_t expiry_or_piece_number;
  Sequence sequence;
  std::uint16_t value_bytes;
  std::uint8_t key_bytes;
  std::uint8_t bits;
};
static_assert(sizeof(RecordHeader) == 20);

/// All of a record to be written, but for its sequence number and the bytes of its value.
struct RecordFields {
  RecordKind kind = RecordKind::item;
  std::string_view key;
  std::size_t value_bytes = 0;
  std::uint32_t expiry_or_piece_number = 0;
  std::uint32_t client_flags = 0;
  std::optional<std::uint64_t> cas = std::nullopt;  ///< without one, the sequence number serves
  Staleness staleness = {};
  /// The index held no record of this key, so there is no older one for this one to hide.
  bool replaced_nothing = false;

  std::size_t size_bytes() const;
};

/// A view of a record. Valid while its segment is: in an epoch, or for the cleaner.
class Record {
 public:
  /// What a voided record's salt differs by. So voiding is one store, and damage cannot forge it.
  static constexpr std::uint32_t kVoidSalt = 0x766f6964;

  /// With a key of one byte.
  static constexpr std::size_t kLeastBytes = sizeof(RecordHeader) + kRecordAlignment;

  static constexpr std::size_t aligned(std::size_t bytes) {
    return (bytes + kRecordAlignment - 1) & ~(kRecordAlignment - 1);
  }

  explicit Record(const std::byte* start) : header_(reinterpret_cast<const RecordHeader*>(start)) {}

  const std::byte* start() const { return reinterpret_cast<const std::byte*>(header_); }
  std::size_t size_bytes() const { return aligned(value_offset() + header_->value_bytes); }

  RecordKind kind() const {
    return RecordKind{static_cast<std::uint8_t>(bits(RecordHeader::kKindMask))};
  }
  bool is_item() const { return kind() == RecordKind::item || kind() == RecordKind::large_item; }
  bool replaced_nothing() const { return bits(RecordHeader::kReplacedNothing) != 0; }
  Staleness staleness() const {
    return {bits(RecordHeader::kIsStale) != 0, bits(RecordHeader::kHasWinner) != 0};
  }
  Sequence sequence() const { return header_->sequence; }
  UnixTime expiry() const { return is_item() ? header_->expiry_or_piece_number : kNever; }
  bool has_expired(UnixTime now) const { return expiry() != kNever && expiry() <= now; }
  std::uint32_t piece_number() const { return header_->expiry_or_piece_number; }

  std::string_view key() const { return text(sizeof(RecordHeader), header_->key_bytes); }
  std::string_view value() const { return text(value_offset(), header_->value_bytes); }
  LargeValue large_value() const { return load<LargeValue>(value_offset()); }

  std::uint32_t client_flags() const {
    return bits(RecordHeader::kHasClientFlags) != 0 ? load<std::uint32_t>(flags_offset()) : 0;
  }
  std::uint64_t cas() const {
    return bits(RecordHeader::kHasCas) != 0 ? load<std::uint64_t>(cas_offset()) : sequence();
  }

  std::uint32_t checksum() const { return header_->checksum; }

  /// The salt under which the checksum holds.
  std::uint32_t implied_salt() const { return checksum() ^ unsalted_checksum(); }

  std::uint32_t unsalted_checksum() const {
    constexpr std::size_t kSkipped = sizeof(RecordHeader::checksum);
    const std::size_t end = value_offset() + header_->value_bytes;
    return static_cast<std::uint32_t>(hash_bytes(start() + kSkipped, end - kSkipped));
  }

 private:
  unsigned bits(std::uint8_t mask) const { return header_->bits & mask; }

  std::size_t flags_offset() const { return sizeof(RecordHeader) + header_->key_bytes; }
  std::size_t cas_offset() const {
    return flags_offset() + (bits(RecordHeader::kHasClientFlags) != 0 ? sizeof(std::uint32_t) : 0);
  }
  std::size_t value_offset() const {
    return cas_offset() + (bits(RecordHeader::kHasCas) != 0 ? sizeof(std::uint64_t) : 0);
  }

  std::string_view text(std::size_t offset, std::size_t bytes) const {
    return {reinterpret_cast<const char*>(start() + offset), bytes};
  }

  template <typename T>
  T load(std::size_t offset) const {
    T field;
    std::memcpy(&field, start() + offset, sizeof(T));
    return field;
  }

  const RecordHeader* header_;
};

inline std::size_t RecordFields::size_bytes() const {
  return Record::aligned(sizeof(RecordHeader) + key.size() +
                         (client_flags != 0 ? sizeof(client_flags) : 0) + (cas ? sizeof(*cas) : 0) +
                         value_bytes);
}

/// Writes a record but for its checksum and its value. Returns where the value goes.
inline char* write_fields(std::byte* start, const RecordFields& fields, Sequence sequence) {
  const unsigned bits = static_cast<unsigned>(fields.kind) |
                        (fields.client_flags != 0 ? RecordHeader::kHasClientFlags : 0U) |
                        (fields.cas ? RecordHeader::kHasCas : 0U) |
                        (fields.staleness.is_stale ? RecordHeader::kIsStale : 0U) |
                        (fields.staleness.has_winner ? RecordHeader::kHasWinner : 0U) |
                        (fields.replaced_nothing ? RecordHeader::kReplacedNothing : 0U);
  const RecordHeader header = {.checksum = 0,
                               .expiry_or_piece_number = fields.expiry_or_piece_number,
                               .sequence = sequence,
                               .value_bytes = static_cast<std::uint16_t>(fields.value_bytes),
                               .key_bytes = static_cast<std::uint8_t>(fields.key.size()),
                               .bits = static_cast<std::uint8_t>(bits)};
  char* next = reinterpret_cast<char*>(start);
  const auto put = [&next](const void* field, std::size_t bytes) {
    std::memcpy(next, field, bytes);
    next += bytes;
  };
  put(&header, sizeof(header));
  put(fields.key.data(), fields.key.size());
  if (fields.client_flags != 0) put(&fields.client_flags, sizeof(fields.client_flags));
  if (fields.cas) put(&*fields.cas, sizeof(*fields.cas));
  return next;
}

/// One store, so that no crash tears it. Release: a checksum that holds vouches for what precedes
/// it.
inline void write_checksum(std::byte* start, std::uint32_t checksum) {
  std::atomic_ref(*reinterpret_cast<std::uint32_t*>(start))
      .store(checksum, std::memory_order_release);
}

}  // namespace stillcached
