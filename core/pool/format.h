/// The layout of the pool's metadata on the medium; docs/pool-format.md explains it.
///
/// Every word that changes is an atomic, so that no crash can tear it. A word whose damage could
/// bring an old value back is a CheckedWord.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "core/base/cpu.h"
#include "core/pool/checked_word.h"
#include "core/pool/group_record.h"

namespace stillcached {

inline constexpr std::uint32_t kFirstFormatVersion = 1;
inline constexpr std::uint32_t kFormatVersion = 2;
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
  page_table,   ///< a part of the table of one file of the tier; see core/tier/page_table.h
};

/// What an extent is used for, and the name that its owner knows it by. Both are packed into one
/// word, so a single store commits a change of owner.
struct ExtentOwner {
  static constexpr int kNameBits = CheckedWord::kValueBits - 3;

  ExtentUse use = ExtentUse::absent;
  /// For a segment, the era that opened it. For the index, an array and a position in it. For a
  /// page table, a file and a position.
  std::uint64_t name = 0;

  bool is_segment() const {
    return use == ExtentUse::segment || use == ExtentUse::tombstone_segment;
  }

  std::uint64_t pack() const { return static_cast<std::uint64_t>(use) << kNameBits | name; }
  static ExtentOwner unpack(std::uint64_t word) {
    return {static_cast<ExtentUse>(word >> kNameBits), word & ((1ULL << kNameBits) - 1)};
  }
};

/// How far the cleaner has got with a segment.
enum class Cleaning : std::uint64_t { not_begun, compacting, evicting };

/// One row of the extent table. The fields other than `owner` have meaning only for segments.
struct alignas(kCacheLineBytes) ExtentEntry {
  CheckedWord owner;
  /// The index reflects every record below this offset.
  CheckedWord committed_bytes;
  /// The records below this offset are durable. So a bad one is damage, and not a torn tail.
  CheckedWord synced_bytes;
  /// No record below the committed length or the synced length is of a later era.
  CheckedWord newest_era;
  /// No record was appended after this era. Zero while the segment is open.
  CheckedWord sealed_era;
  CheckedWord cleaning_word;

  Cleaning cleaning() const { return Cleaning{cleaning_word.load()}; }
  void set_cleaning(Cleaning stage) { cleaning_word = static_cast<std::uint64_t>(stage); }

  /// Zeroes every field but the owner.
  void clear() {
    for (CheckedWord* word :
         {&committed_bytes, &synced_bytes, &newest_era, &sealed_era, &cleaning_word}) {
      word->store(0);
    }
  }
};
static_assert(sizeof(ExtentEntry) == 64);

/// A pool's fixed properties, written when it is created. Only upgrade_format changes them.
struct PoolIdentity {
  std::array<char, 8> magic;
  std::uint32_t format_version;
  std::uint32_t extent_shift;
  ExtentId first_extent;
  ExtentId table_rows;
  std::uint64_t budget_bytes;
  std::uint64_t hash_seed;
  std::uint64_t mapped_bytes;
  std::uint64_t root_offset;
  /// Covers libpmemobj's lanes and heap headers, which never change after the pool is created.
  std::uint64_t container_checksum;
  std::uint64_t checksum;  ///< of the fields above

  bool operator==(const PoolIdentity&) const = default;
};
static_assert(sizeof(PoolIdentity) == 72);

enum class IndexState : std::uint64_t {
  absent,  ///< must be built from the log
  in_use,  ///< intact only for a process whose continuity token is the one in the root
  closed,  ///< intact and durable, if its digest is the one in the root
};

inline constexpr std::uint64_t kTokenAfterFailedSync = ~std::uint64_t{0};

inline constexpr std::size_t kEngineRootBytes = 1024;

/// Which of the two engine roots hold the index. Both do while the index is being replaced, and
/// keys move from one engine to the other. No single flipped bit turns one value into another.
enum class EngineRoots : std::uint64_t {
  first = 0,
  first_into_second = 0x000f,
  second = 0x00f0,
  second_into_first = 0x0f00,
};

/// The rule of one flush_prefix: it hides the items with that prefix written before its era.
struct PrefixRule {
  static constexpr int kLengthBits = 8;

  std::atomic<std::uint64_t> prefix_hash;
  /// Zero means that there is no rule. Otherwise this word's checksum covers `prefix_hash` too.
  CheckedWord era_and_length;

  bool is_blank() const { return era_and_length.try_load() == 0; }
  bool is_intact() const { return is_blank() || era_and_length.try_load(prefix_hash); }
};
static_assert(sizeof(PrefixRule) == 16);

using PrefixRuleList = std::array<PrefixRule, 1024>;

/// One of the two copies of what replication keeps in a pool; see group_state.h.
struct alignas(kCacheLineBytes) GroupState {
  GroupRecord record = {};
  /// What is added to each CAS id that the pool chooses; see core/catalog/cas_offset.h.
  std::uint64_t cas_offset = 0;
  /// 1 from a start that finds the pool not continuous until `record` is next stored.
  std::uint64_t may_have_lost_writes = 0;
  std::uint64_t checksum = 0;  ///< of the fields above; zero if they all are
};
static_assert(sizeof(GroupState) == 128);

/// The pool's global metadata. The extent table follows it directly.
struct alignas(4096) PoolRoot {
  PoolIdentity identity;

  /// Damage to any of these four leads to a rebuild, so they need no check.
  alignas(kCacheLineBytes) std::atomic<IndexState> index_state;
  std::atomic<std::uint64_t> engine;
  std::atomic<std::uint64_t> continuity_token;
  std::atomic<std::uint64_t> index_digest;
  /// The size of the last index that lived in DRAM. Only a hint: its cache line is never flushed
  /// for it, and it is ignored if damaged.
  CheckedWord index_table_bytes;
  /// The rest of the evidence that continuity.h uses. It shares the token's cache line.
  std::atomic<std::uint64_t> run_number;
  std::atomic<std::uint64_t> boot;
  std::atomic<std::uint32_t> exit_mark;

  /// No era at or above this one was ever used, so a restart resumes here.
  alignas(kCacheLineBytes) CheckedWord era_ceiling;
  /// The era of the last rebuild. A record of an earlier era may claim falsely that it replaced
  /// nothing.
  CheckedWord rebuilt_era;
  /// The log has lost records of this era or earlier, in damaged segments that have been cleaned.
  CheckedWord lost_era;
  /// How many extents may be used. It is less than all only on a device, which cannot be resized.
  CheckedWord allowed_extents;
  /// Items of earlier eras have the CAS ids of format 1; see core/log/cas_ids.h.
  CheckedWord first_compact_era;
  /// The usage that a clean stop has saved; see core/recovery/saved_usage.h. Ignored if damaged.
  std::atomic<std::uint64_t> saved_usage_bytes;
  std::atomic<std::uint64_t> saved_usage_checksum;

  /// Items written before this era are hidden by flush_all.
  alignas(kCacheLineBytes) CheckedWord flush_all_era;
  /// When a delayed flush_all is due, or zero.
  CheckedWord flush_all_deadline;
  /// The PoolClock's time when the pool was last served, and how far the system's clock was behind
  /// that time.
  CheckedWord last_time;
  CheckedWord clock_lead;
  /// How many bytes the largest value takes in the log. Only a hint: its cache line is never
  /// flushed for it, and it is ignored if damaged.
  CheckedWord largest_value_bytes;

  alignas(kCacheLineBytes) std::array<std::byte, kEngineRootBytes> engine_root;
  std::array<std::byte, kEngineRootBytes> second_engine_root;
  std::atomic<EngineRoots> engine_roots_in_use;

  /// The bytes of the three members above.
  std::span<std::byte> index_part() {
    return {engine_root.data(), 2 * kEngineRootBytes + sizeof(engine_roots_in_use)};
  }

  std::array<GroupState, 2> group_states;
  /// How far the pool has made or applied its group's stream. Only a hint: its cache line is never
  /// flushed for it, and it is ignored if damaged.
  CheckedWord stream_position;

  alignas(4096) std::array<PrefixRuleList, 2> prefix_rules;

  /// A second copy of the identity, on another page, since no record can be verified without the
  /// identity's hash seed.
  PoolIdentity spare_identity;
};
static_assert(sizeof(PoolRoot) == 40960 && offsetof(PoolRoot, group_states) == 2432);
static_assert(offsetof(PoolRoot, exit_mark) == 184 && offsetof(PoolRoot, era_ceiling) == 192);

}  // namespace stillcached
