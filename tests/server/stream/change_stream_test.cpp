#include "server/replication/stream/change_stream.h"

#include "tests/server/stream/pair_rig.h"

namespace stillcached::testing {
namespace {

using replication::ChangeStream;

class ChangeStreams : public ::testing::Test {
 protected:
  static constexpr std::size_t kLimitBytes = std::size_t{1} << 20;

  void write(std::size_t value_bytes) {
    const std::string value = value_of(value_bytes, value_bytes);
    stream.note_item("k", 0, {.before = value, .cas = 1}, ChangeListener::Value::whole);
  }

  /// The sizes of the values that were written since the last call.
  std::vector<std::size_t> read_all(ChangeStream::Reader& reader) {
    std::string bytes;
    std::array<char, 1000> room{};
    while (const std::size_t count = reader.read(stream.end_offset(), room))
      bytes.append(room.data(), count);
    std::vector<std::size_t> sizes;
    wire::Entry entry;
    for (std::string_view rest = bytes; !rest.empty(); sizes.push_back(entry.value.size())) {
      rest.remove_prefix(wire::parse_entry(rest, SIZE_MAX, entry));
      EXPECT_EQ(entry.value, value_of(entry.value.size(), entry.value.size()));
    }
    return sizes;
  }

  ChangeStream stream{kLimitBytes, /*has_stamps=*/false};
};

TEST_F(ChangeStreams, KeepTheOrderOfSmallAndLargeValues) {
  write(5);
  ChangeStream::Reader reader(stream, [] {});
  EXPECT_EQ(reader.first_position(), 1U);
  const std::vector<std::size_t> sizes = {0, 30'000, 30'001, 30'002, 100'000, 7, 100'001, 100'002};
  for (const std::size_t bytes : sizes) write(bytes);
  EXPECT_EQ(read_all(reader), sizes);
  EXPECT_EQ(stream.position(), 1 + sizes.size());
}

TEST_F(ChangeStreams, HoldNothingWithoutAReader) {
  for (const std::size_t bytes : {10, 100'000}) write(bytes);
  EXPECT_EQ(stream.held_bytes(), 0U);
}

TEST_F(ChangeStreams, CutOffOnlyTheReaderThatFallsBehind) {
  bool was_woken = false;
  ChangeStream::Reader stalled(stream, [&] { was_woken = true; });
  ChangeStream::Reader quick(stream, [] {});
  for (std::size_t count = 0; count < 200; ++count) {
    const std::size_t bytes = count % 2 == 0 ? 100 : 50'000;
    write(bytes);
    ASSERT_EQ(read_all(quick), std::vector{bytes});
    ASSERT_LE(stream.held_bytes(), kLimitBytes + (64 << 10));
  }
  EXPECT_TRUE(was_woken);
  EXPECT_THROW(read_all(stalled), wire::StreamError);
  EXPECT_LE(stream.held_bytes(), 64U << 10);
}

TEST_F(ChangeStreams, WakeAWaitingReaderOnceAndOnlyForAChange) {
  int wakes = 0;
  ChangeStream::Reader reader(stream, [&] { ++wakes; });
  ASSERT_TRUE(reader.await_more());
  stream.wake_readers();
  EXPECT_EQ(wakes, 0);
  for (int count = 0; count < 2; ++count) {
    write(1);
    stream.wake_readers();
  }
  EXPECT_EQ(wakes, 1);
  EXPECT_FALSE(reader.await_more());
}

}  // namespace
}  // namespace stillcached::testing
