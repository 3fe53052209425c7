#include "core/log/log.h"

#include <algorithm>
#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "core/log/segment_reader.h"
#include "core/pool/memory_pool.h"
#include "tests/support/manual_clock.h"

namespace stillcached {
namespace {

using Keys = std::vector<std::string>;

class LogTest : public ::testing::Test {
 protected:
  Reference append(std::string_view key, UnixTime expiry = kNever, bool is_refused = false) {
    const RecordFields fields = {.key = key, .value_bytes = 7, .expiry_or_piece_number = expiry};
    Append record = log.writer_head(0).reserve(fields.size_bytes(), Claim::items);
    if (!record) throw std::runtime_error("the log has no room");
    const Reference reference = record.reference();
    record.write(fields, 1, [](char* value) { std::ranges::fill_n(value, 7, 'v'); });
    is_refused ? record.cancel() : record.commit();
    return reference;
  }

  Keys read_all(ExtentId extent) {
    Keys keys;
    SegmentReader reader(pool, extent);
    while (const Reference reference = reader.next()) {
      keys.emplace_back(log.segments().record(reference).key());
    }
    met_damage = !reader.gaps().empty();
    return keys;
  }

  testing::ManualClock clock;
  MemoryPool memory{PoolGeometry::for_budget(0)};
  Persistence none;
  Pool pool{memory.memory(), none};
  FreeExtents free_extents{pool};
  PoolClock pool_clock{pool, clock};
  Log log{pool, free_extents, pool_clock, 1};
  bool met_damage = false;
};

TEST(Record, LiesOnTheMediumAsTheFormatSays) {
  alignas(kRecordAlignment) std::array<std::byte, 40> bytes{};
  const RecordFields fields = {.key = "key",
                               .value_bytes = 2,
                               .expiry_or_piece_number = 0x0a0b0c0d,
                               .client_flags = 0x11,
                               .cas = 0x22,
                               .replaced_nothing = true};
  std::ranges::fill_n(write_fields(bytes.data(), fields, 0x0102030405060708), 2, 'v');
  using namespace std::string_view_literals;
  EXPECT_EQ(std::string_view(reinterpret_cast<const char*>(bytes.data()), fields.size_bytes()),
            "\0\0\0\0\x02\0\x03\x3c\x08\x07\x06\x05\x04\x03\x02\x01"
            "key\x0d\x0c\x0b\x0a\x11\0\0\0\x22\0\0\0\0\0\0\0vv\0\0\0"sv);
  EXPECT_EQ(Record(bytes.data()).size_bytes(), fields.size_bytes());
}

TEST(Record, TakesRoomOnlyForTheFieldsThatItHas) {
  for (unsigned set = 0; set < 8; ++set) {
    alignas(kRecordAlignment) std::array<std::byte, 40> bytes{};
    const RecordFields fields = {.key = "key",
                                 .value_bytes = 1,
                                 .expiry_or_piece_number = (set & 1) * 11,
                                 .client_flags = (set & 2) * 11,
                                 .cas = set >= 4 ? std::optional(44) : std::nullopt};
    *write_fields(bytes.data(), fields, 7) = 'v';
    const Record record(bytes.data());
    EXPECT_EQ(record.size_bytes(), 20 + (set & 1) * 4 + (set & 2) * 2 + (set & 4) * 2);
    EXPECT_EQ(record.expiry(), fields.expiry_or_piece_number);
    EXPECT_EQ(record.client_flags(), fields.client_flags);
    EXPECT_EQ(record.cas(CasIds(1)), fields.cas.value_or(7));
    EXPECT_EQ(record.value(), "v");
  }
}

TEST_F(LogTest, AReaderSkipsAVoidRecord) {
  const ExtentId extent = pool.extent_of(append("first"));
  append("refused", kNever, true);
  append("last");
  EXPECT_EQ(read_all(extent), (Keys{"first", "last"}));
  EXPECT_FALSE(met_damage);
}

TEST_F(LogTest, AnyFlippedBitCostsOnlyItsOwnRecord) {
  append("first");
  const Reference middle = append("middl");
  const Reference last = append("last");
  for (std::size_t bit = 0; bit < (last - middle) * 8; ++bit) {
    const auto flip = [&] { *pool.at(middle + bit / 8) ^= std::byte{1} << bit % 8; };
    flip();
    ASSERT_EQ(read_all(pool.extent_of(middle)), (Keys{"first", "last"})) << "bit " << bit;
    ASSERT_TRUE(met_damage);
    flip();
  }
}

TEST_F(LogTest, WhatAnExtentHeldBeforeNeverPassesAsARecord) {
  const ExtentId extent = pool.extent_of(append("old 1"));
  append("old 2");
  log.seal();
  log.segments().retire(extent);
  ASSERT_EQ(pool.extent_of(append("new 1")), extent);
  SegmentReader reader(pool, extent, {0, pool.extent_bytes()}, SegmentReader::BadBytes::damage);
  EXPECT_EQ(log.segments().record(reader.next()).key(), "new 1");
  EXPECT_EQ(reader.next(), kNoReference);
}

TEST_F(LogTest, UsageFollowsDeathsAndExpiry) {
  const Reference lasting = append("a");
  append("b", clock.now() + 5);
  append("c", clock.now() + 500);
  const SegmentUsage& usage = log.segments().usage_entry(pool.extent_of(lasting)).usage;
  EXPECT_EQ(usage.live(clock.now() + 4).bytes, 24 + 2 * 28U);
  EXPECT_EQ(usage.live(clock.now() + 5).items, 2U);
  log.segments().note_dead(lasting);
  EXPECT_EQ(usage.live(clock.now() + 5).items, 1U);
  EXPECT_EQ(usage.live(clock.now() + 500).bytes, 0U);
}

TEST_F(LogTest, TheEraStopsAtItsDurableCeiling) {
  while (log.eras().advance()) {
  }
  EXPECT_LT(log.eras().current(), pool.root().era_ceiling);
  EXPECT_FALSE(log.writer_head(0).reserve(100, Claim::items));
  log.eras().keep_ceiling_ahead();
  EXPECT_TRUE(log.writer_head(0).reserve(100, Claim::items));
  Doorbell keeper;
  EXPECT_GT(Eras(pool, keeper).current(), log.eras().current());
}

TEST_F(LogTest, CasIdsStayBelowWhatADoubleRounds) {
  Doorbell keeper;
  for (int crashes = 0; crashes < 100'000; ++crashes) Eras(pool, keeper).keep_ceiling_ahead();
  // Each second starts an era. So do the writes: by using up ids if all go to one key, and by
  // filling segments if they have 1 KiB. At worst a crash skips as many again as were used.
  constexpr Era kSeconds = Era{10} * 366 * 86400;
  constexpr Era kErasPerSecond = 1 + 100'000 / CasIds::kIdsPerEra + 100'000 / 128;
  const Era last =
      Eras(pool, keeper).current() + kSeconds * kErasPerSecond + 100'000 * (Era{1} << 16);
  EXPECT_LT(last, kEraLimit);
  EXPECT_LT(log.cas_ids().of(first_sequence_of(kEraLimit)), (std::uint64_t{1} << 49) + 1);
}

TEST(CasIds, GoOnAboveThoseOfTheFirstFormat) {
  const CasIds ids(500);
  const Sequence last_old = first_sequence_of(500) - 1;
  EXPECT_EQ(ids.of(last_old), last_old);
  EXPECT_EQ(ids.of(first_sequence_of(500)), last_old + 1);
  EXPECT_EQ(ids.of(first_sequence_of(501)),
            ids.of(first_sequence_of(500) + CasIds::kIdsPerEra - 1) + 1);
}

}  // namespace
}  // namespace stillcached
