/// The layout of a log record, and the code that reads and writes one. docs/pool-format.md has a
/// diagram.
///
/// A record never changes once it is written, except that it can be voided. It is live while the
/// index points at it.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string_view>

#include "core/base/clock.h"
#include "core/base/hash.h"
#include "core/log/cas_ids.h"
#include "core/log/eras.h"
#include "core/log/large_value.h"
#include "core/log/stub.h"

namespace stillcached {

inline constexpr std::size_t kMaxKeyBytes = 250;
inline constexpr std::size_t kRecordAlignment = 4;

/// Bytes that need not be contiguous.
using ValueParts = std::span<const std::string_view>;

/// An expiry that never comes.
inline constexpr UnixTime kNever = 0;

enum class RecordKind : std::uint8_t {
  item,
  large_item,  ///< its value is a LargeValue, and the bytes lie in pieces
  piece,       ///< its sequence number is the id of the run that it belongs to
  tombstone,
  /// An item whose value is a Stub, and whose bytes lie in the tier. It is stored with the bits of
  /// a large item, and told from one by the length of its value.
  stub = 0b100 | large_item,
};

/// The flags with which the meta commands let one client refresh an item while the others go on
/// using it.
struct Staleness {
  bool is_stale = false;
  bool has_winner = false;  ///< a client has been told to refresh it

  bool operator==(const Staleness&) const = default;
};

/// The start of every record. It is followed by the key, the optional fields in the order of their
/// bits, and the value.
struct [[gnu::packed, gnu::aligned(kRecordAlignment)]] RecordHeader {
  static constexpr std::uint8_t kKindMask = 0b11;
  static constexpr std::uint8_t kHasExpiry = 1U << 2;  ///< a piece stores its number in this field
  static constexpr std::uint8_t kHasClientFlags = 1U << 3;
  static constexpr std::uint8_t kHasCas = 1U << 4;
  static constexpr std::uint8_t kReplacedNothing = 1U << 5;
  static constexpr std::uint8_t kIsStale = 1U << 6;
  static constexpr std::uint8_t kHasWinner = 1U << 7;

  static constexpr std::uint8_t kOptionalFields = kHasExpiry | kHasClientFlags | kHasCas;

  /// The size of a set of optional fields, which take 4, 4 and 8 bytes.
  static constexpr std::size_t bytes_of(unsigned fields) {
    constexpr std::uint32_t kWordsOfEachSet = 0x43322110;
    return std::size_t{4} * (kWordsOfEachSet >> fields & 0xf);
  }

  std::uint32_t checksum;  ///< of all that follows it, salted by the segment
  std::uint16_t value_bytes;
  std::uint8_t key_bytes;
  std::uint8_t bits;
  Sequence sequence;
};
static_assert(sizeof(RecordHeader) == 16);

/// Describes a record to be written, except for its sequence number and the bytes of its value.
struct RecordFields {
  RecordKind kind = RecordKind::item;
  std::string_view key;
  std::size_t value_bytes = 0;
  std::uint32_t expiry_or_piece_number = 0;
  std::uint32_t client_flags = 0;
  std::optional<std::uint64_t> cas = std::nullopt;  ///< without one, see CasIds
  Staleness staleness = {};
  /// The index held no record of this key, so there is no older one for this one to hide.
  bool replaced_nothing = false;
  /// Optional fields that the record gets even if it does not need them, so that a later record of
  /// the key that does need them is no larger. If they include the CAS id, `cas` must be set before
  /// the record is written.
  unsigned spare_fields = 0;

  /// Which of RecordHeader::kOptionalFields the record has.
  unsigned optional_fields() const {
    const bool has_expiry = expiry_or_piece_number != 0 || kind == RecordKind::piece;
    return spare_fields | (has_expiry ? RecordHeader::kHasExpiry : 0U) |
           (client_flags != 0 ? RecordHeader::kHasClientFlags : 0U) |
           (cas ? RecordHeader::kHasCas : 0U);
  }
  std::size_t size_bytes() const;
};

/// A read-only view of a record in the pool. It is valid until the record's segment is reused, so
/// only the cleaner or a thread inside an epoch may hold one.
class Record {
 public:
  /// A record is voided by XORing its checksum with this constant. So voiding takes one store, and
  /// a damaged record is not mistaken for a voided one.
  static constexpr std::uint32_t kVoidSalt = 0x766f6964;

  /// The size of the smallest record, which has a key of one byte and no value.
  static constexpr std::size_t kLeastBytes = sizeof(RecordHeader) + kRecordAlignment;

  static constexpr std::size_t aligned(std::size_t bytes) {
    return (bytes + kRecordAlignment - 1) & ~(kRecordAlignment - 1);
  }

  explicit Record(const std::byte* start) : header_(reinterpret_cast<const RecordHeader*>(start)) {}

  const std::byte* start() const { return reinterpret_cast<const std::byte*>(header_); }
  std::size_t size_bytes() const { return aligned(value_offset() + header_->value_bytes); }

  RecordKind kind() const {
    const bool is_stub =
        stored_kind() == RecordKind::large_item && header_->value_bytes == sizeof(Stub);
    return is_stub ? RecordKind::stub : stored_kind();
  }
  bool is_item() const { return stored_kind() <= RecordKind::large_item; }
  /// Whether it is of the kind `item`, and has no Staleness.
  bool is_ordinary_item() const {
    return bits(RecordHeader::kKindMask | RecordHeader::kIsStale | RecordHeader::kHasWinner) == 0;
  }
  bool replaced_nothing() const { return bits(RecordHeader::kReplacedNothing) != 0; }
  Staleness staleness() const {
    return {bits(RecordHeader::kIsStale) != 0, bits(RecordHeader::kHasWinner) != 0};
  }
  Sequence sequence() const { return header_->sequence; }
  UnixTime expiry() const { return is_item() ? field<UnixTime>(RecordHeader::kHasExpiry) : kNever; }
  bool has_expired(UnixTime now) const { return expiry() != kNever && expiry() <= now; }
  std::uint32_t piece_number() const { return field<std::uint32_t>(RecordHeader::kHasExpiry); }

  std::string_view key() const { return text(sizeof(RecordHeader), header_->key_bytes); }
  std::string_view value() const { return text(value_offset(), header_->value_bytes); }
  LargeValue large_value() const { return LargeValue(value()); }
  Stub stub() const { return load<Stub>(value_offset()); }
  /// The length of an item's value, wherever its bytes lie.
  std::size_t total_value_bytes() const {
    if (kind() == RecordKind::item) return header_->value_bytes;
    return kind() == RecordKind::stub ? stub().value_bytes() : large_value().total_bytes();
  }
  /// Identifies the bytes of an item's value among all that its key has had. It may change though
  /// they do not, but for a large item not at a touch.
  Sequence value_version() const {
    return kind() == RecordKind::large_item ? large_value().version() : sequence();
  }

  std::uint32_t client_flags() const { return field<std::uint32_t>(RecordHeader::kHasClientFlags); }
  std::uint64_t cas(const CasIds& ids) const {
    return field(RecordHeader::kHasCas, ids.of(sequence()));
  }
  unsigned optional_fields() const { return bits(RecordHeader::kOptionalFields); }

  std::uint32_t checksum() const { return header_->checksum; }

  /// The salt with which the stored checksum would be correct. In an intact record it equals the
  /// segment's salt.
  std::uint32_t implied_salt() const { return checksum() ^ unsalted_checksum(); }

  std::uint32_t unsalted_checksum() const {
    constexpr std::size_t kSkipped = sizeof(RecordHeader::checksum);
    const std::size_t end = value_offset() + header_->value_bytes;
    return static_cast<std::uint32_t>(hash_bytes(start() + kSkipped, end - kSkipped));
  }

 private:
  unsigned bits(std::uint8_t mask) const { return header_->bits & mask; }
  RecordKind stored_kind() const {
    return RecordKind{static_cast<std::uint8_t>(bits(RecordHeader::kKindMask))};
  }

  std::size_t offset_after(unsigned fields) const {
    return sizeof(RecordHeader) + header_->key_bytes + RecordHeader::bytes_of(fields);
  }
  std::size_t value_offset() const {
    // Most records have no optional fields, and the branch saves computing their size.
    return optional_fields() == 0 ? offset_after(0) : offset_after(optional_fields());
  }

  template <typename T>
  T field(std::uint8_t bit, T if_absent = 0) const {
    return bits(bit) != 0 ? load<T>(offset_after(optional_fields() & (bit - 1U))) : if_absent;
  }

  std::string_view text(std::size_t offset, std::size_t bytes) const {
    return {reinterpret_cast<const char*>(start() + offset), bytes};
  }

  template <typename T>
  T load(std::size_t offset) const {
    T loaded;
    std::memcpy(&loaded, start() + offset, sizeof(T));
    return loaded;
  }

  const RecordHeader* header_;
};

inline std::size_t RecordFields::size_bytes() const {
  return Record::aligned(sizeof(RecordHeader) + key.size() +
                         RecordHeader::bytes_of(optional_fields()) + value_bytes);
}

/// What a piece's record takes besides the bytes of the value and the padding.
inline std::size_t piece_overhead_bytes(std::size_t key_bytes) {
  return sizeof(RecordHeader) + key_bytes + RecordHeader::bytes_of(RecordHeader::kHasExpiry);
}

/// The bytes that the pieces of a large value take in the log, ignoring their padding.
inline std::size_t bytes_of_pieces(std::size_t key_bytes, const LargeValue& value) {
  return value.total_bytes() + value.piece_count() * piece_overhead_bytes(key_bytes);
}

/// Writes all of a record except its checksum and its value. Returns where the value goes.
inline char* write_fields(std::byte* start, const RecordFields& fields, Sequence sequence) {
  const unsigned bits = (static_cast<unsigned>(fields.kind) & RecordHeader::kKindMask) |
                        fields.optional_fields() |
                        (fields.staleness.is_stale ? RecordHeader::kIsStale : 0U) |
                        (fields.staleness.has_winner ? RecordHeader::kHasWinner : 0U) |
                        (fields.replaced_nothing ? RecordHeader::kReplacedNothing : 0U);
  const RecordHeader header = {.checksum = 0,
                               .value_bytes = static_cast<std::uint16_t>(fields.value_bytes),
                               .key_bytes = static_cast<std::uint8_t>(fields.key.size()),
                               .bits = static_cast<std::uint8_t>(bits),
                               .sequence = sequence};
  char* next = reinterpret_cast<char*>(start);
  const auto put = [&next](const void* field, std::size_t bytes) {
    std::memcpy(next, field, bytes);
    next += bytes;
  };
  put(&header, sizeof(header));
  put(fields.key.data(), fields.key.size());
  if ((bits & RecordHeader::kHasExpiry) != 0) put(&fields.expiry_or_piece_number, sizeof(UnixTime));
  if ((bits & RecordHeader::kHasClientFlags) != 0) {
    put(&fields.client_flags, sizeof(fields.client_flags));
  }
  if (fields.cas) put(&*fields.cas, sizeof(*fields.cas));
  return next;
}

/// Writes the checksum in a single store, so that no crash can tear it. Release: the rest of the
/// record is written first, so a valid checksum implies a complete record.
inline void write_checksum(std::byte* start, std::uint32_t checksum) {
  std::atomic_ref(*reinterpret_cast<std::uint32_t*>(start))
      .store(checksum, std::memory_order_release);
}

}  // namespace stillcached
