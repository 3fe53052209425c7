/// The pool's metadata as it lies on the medium; docs/pool-format.md explains it.
///
/// Every word that changes is an atomic, so that no crash can tear it.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "core/base/cpu.h"

namespace stillcached {

inline constexpr std::uint32_t kFormatVersion = 1;
inline constexpr std::array<char, 8> kPoolMagic = {'s', 't', 'i', 'l', 'l', 'c', 'd', '\n'};

/// An extent's offset in the pool, divided by the extent size.
using ExtentId = std::uint32_t;

/// A record's offset in the pool. Never zero, and always below 2^kReferenceBits.
using Reference = std::uint64_t;
inline constexpr Reference kNoReference = 0;
inline constexpr int kReferenceBits = 44;

enum class ExtentUse : std::uint8_t {
  absent,  ///< the range belongs to libpmemobj or to this metadata
  free,
  index,
  segment,            ///< of the log, with records of any kind
  tombstone_segment,  ///< of the log, with tombstones only
  quarantined,  ///< was a segment; the index points at a damaged record in it until it is rebuilt
};

/// An extent's use and its user's name for it, in the one word that commits a change of owner.
struct ExtentOwner {
  static constexpr int kNameBits = 56;

  ExtentUse use = ExtentUse::absent;
  /// For a segment, the era that opened it. For the index, an array and a position in it.
  std::uint64_t name = 0;

  bool is_segment() const {
    return use == ExtentUse::segment || use == ExtentUse::tombstone_segment;
  }

  std::uint64_t pack() const { return static_cast<std::uint64_t>(use) << kNameBits | name; }
  static ExtentOwner unpack(std::uint64_t word) {
    return {static_cast<ExtentUse>(word >> kNameBits), word & ((1ULL << kNameBits) - 1)};
  }
};

/// One row of the extent table. All but `owner` has meaning for segments only.
struct alignas(kCacheLineBytes) ExtentEntry {
  std::atomic<std::uint64_t> owner;
  /// The index reflects every record below this offset.
  std::atomic<std::uint64_t> committed_bytes;
  /// No record was appended after this era. Zero while the segment is open.
  std::atomic<std::uint64_t> sealed_era;
  /// Not zero once the cleaner has started on the segment.
  std::atomic<std::uint64_t> cleaning;
};
static_assert(sizeof(ExtentEntry) == 64);

/// Written once, when the pool is created.
struct PoolIdentity {
  std::array<char, 8> magic;
  std::uint32_t format_version;
  std::uint32_t extent_shift;
  std::uint64_t table_rows;
  std::uint64_t budget_bytes;
  std::uint64_t hash_seed;
  std::uint64_t checksum;  ///< of the fields above
};
static_assert(sizeof(PoolIdentity) == 48);

enum class IndexState : std::uint64_t {
  absent,  ///< must be built from the log
  in_use,  ///< whole only for a process whose continuity token is the one in the root
  closed,  ///< whole and durable
};

inline constexpr std::size_t kEngineRootBytes = 1024;

/// Hides the keys with a prefix that were written before an era.
struct PrefixRule {
  static constexpr int kLengthBits = 8;

  std::atomic<std::uint64_t> prefix_hash;
  std::atomic<std::uint64_t> era_and_length;  ///< zero: no rule

  std::uint64_t era() const { return era_and_length >> kLengthBits; }
  std::size_t length() const { return era_and_length % (1U << kLengthBits); }
};
static_assert(sizeof(PrefixRule) == 16);

using PrefixRuleList = std::array<PrefixRule, 1024>;

/// The extent table follows the root directly.
struct alignas(4096) PoolRoot {
  PoolIdentity identity;

  alignas(kCacheLineBytes) std::atomic<IndexState> index_state;
  std::atomic<std::uint64_t> engine;
  std::atomic<std::uint64_t> continuity_token;

  /// No era at or above this one was ever used, so a restart resumes here.
  alignas(kCacheLineBytes) std::atomic<std::uint64_t> era_ceiling;
  /// The era of the last rebuild. Before it, a record's claim to have replaced nothing may be
  /// false.
  std::atomic<std::uint64_t> rebuilt_era;

  /// Items written before this era are flushed.
  alignas(kCacheLineBytes) std::atomic<std::uint64_t> flushed_era;
  /// When a delayed flush is due, or zero.
  std::atomic<std::uint64_t> flush_deadline;

  alignas(kCacheLineBytes) std::array<std::byte, kEngineRootBytes> engine_root;

  alignas(4096) std::array<PrefixRuleList, 2> prefix_rules;
};
static_assert(sizeof(PoolRoot) == 36864);

}  // namespace stillcached
