#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "protocol/replication/entries.h"
#include "protocol/replication/frames.h"

namespace stillcached::protocol::replication {
namespace {

std::string two_frames() {
  FrameWriter writer;
  writer.add(FrameType::message, "hello");
  writer.add(Progress{3, 4});
  return std::string(writer.output().bytes());
}

std::vector<std::string> payloads_in(std::string_view bytes) {
  FrameReader reader;
  std::vector<std::string> payloads;
  for (const char& byte : bytes) {
    reader.input().append({&byte, 1});
    while (const std::optional<Frame> frame = reader.next()) payloads.emplace_back(frame->payload);
  }
  return payloads;
}

std::string bytes_of(const Entry& entry) {
  std::string bytes(head_bytes_of(entry), '\0');
  write_head(entry, entry.value.size(), bytes.data());
  return bytes += entry.value;
}

TEST(Frames, ArriveWholeHoweverTheyAreSplit) {
  const std::vector<std::string> payloads = payloads_in(two_frames());
  ASSERT_EQ(payloads.size(), 2U);
  EXPECT_EQ(payloads[0], "hello");
  EXPECT_EQ(parse_progress(payloads[1]), (Progress{3, 4}));
}

TEST(Frames, EachFlippedBitIsNoticedWithoutWaitingForMore) {
  for (std::size_t bit = 0; bit < 8 * two_frames().size(); ++bit) {
    std::string bytes = two_frames();
    bytes[bit / 8] = static_cast<char>(bytes[bit / 8] ^ 1 << bit % 8);
    EXPECT_THROW(payloads_in(bytes), StreamError) << bit;
  }
}

TEST(Frames, OneThatIsLostOrRepeatedIsNoticed) {
  const std::string first = two_frames().substr(0, 16 + 5);
  EXPECT_THROW(payloads_in(first + first), StreamError);
  EXPECT_THROW(payloads_in(two_frames().substr(first.size())), StreamError);
}

TEST(Frames, AListOfKeysMustHaveWholeKeys) {
  for (std::string_view keys : {std::string_view("\0a", 2), std::string_view("\2a")})
    EXPECT_THROW(take_key(keys), StreamError);
}

TEST(Entries, AreParsedOnlyOnceTheyAreWhole) {
  for (const Entry& sent :
       {Entry{EntryKind::item, Origin::answer, true, false, 1, 2, 3, "key", "value"},
        Entry{EntryKind::prepend, Origin::change, false, true, 1, 2, 3, "k", "v"},
        Entry{.kind = EntryKind::digest, .origin = Origin::walk, .number = UINT64_MAX, .key = "k"},
        Entry{.kind = EntryKind::flush_all}}) {
    const std::string bytes = bytes_of(sent);
    Entry parsed;
    for (std::size_t size = 0; size < bytes.size(); ++size)
      EXPECT_EQ(parse_entry(bytes.substr(0, size), 5, parsed), 0U);
    ASSERT_EQ(parse_entry(bytes, 5, parsed), bytes.size());
    EXPECT_EQ(parsed, sent);
  }
}

TEST(Entries, ThatMakeNoSenseAreRefused) {
  const std::string long_key(251, 'k');
  for (const Entry& sent :
       {Entry{.kind = EntryKind::item}, Entry{.kind = EntryKind::gone, .key = long_key},
        Entry{.kind = EntryKind::item, .key = "k", .value = "too long"},
        Entry{.kind = EntryKind::amendment, .key = "k", .value = "v"},
        Entry{.kind = EntryKind::flush_all, .origin = Origin::answer},
        Entry{.kind = EntryKind::time, .number = 1ULL << 32}, Entry{.kind = EntryKind::walk_end}}) {
    Entry parsed;
    EXPECT_THROW(parse_entry(bytes_of(sent), 5, parsed), StreamError);
  }
}

}  // namespace
}  // namespace stillcached::protocol::replication
