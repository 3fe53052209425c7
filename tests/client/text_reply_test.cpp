#include "client/bench/text_reply.h"

#include <string>
#include <vector>

#include <gtest/gtest.h>

namespace stillcached::client {
namespace {

using enum TextReply::Type;
using namespace std::string_literals;

constexpr std::size_t kMaxValueBytes = 16;

TextReply::Type type_of(std::string_view input) {
  return parse_text_reply(input, kMaxValueBytes).type;
}

TEST(TextReply, IsIncompleteUntilItsLastByteAndIgnoresWhatFollows) {
  const std::vector<std::pair<std::string, TextReply::Type>> replies = {
      {"END\r\n", end},
      {"STORED\r\n", stored},
      {"NOT_STORED\r\n", other_line},
      {"SERVER_ERROR out of memory\r\n", other_line},
      {"VALUE k 0 0\r\n\r\n", value},
      {"VALUE k 7 7\r\n\r\nEND\r\n\r\n", value},
  };
  for (const auto& [bytes, type] : replies) {
    const std::string stream = bytes + "VALUE x 0 1\r\nx\r\n";
    for (std::size_t size = 0; size <= stream.size(); ++size) {
      // A buffer of the exact size, so that the sanitizer sees any read past the end.
      const std::vector<char> part(stream.data(), stream.data() + size);
      const TextReply reply = parse_text_reply({part.data(), size}, kMaxValueBytes);
      EXPECT_EQ(reply.type, size < bytes.size() ? incomplete : type) << bytes << " at " << size;
      EXPECT_EQ(reply.bytes, size < bytes.size() ? 0 : bytes.size());
    }
  }
}

TEST(TextReply, GivesAnItemsFields) {
  const std::string input = "VALUE some:key 4294967295 3\r\na\0\n\r\n"s;
  const TextReply reply = parse_text_reply(input, kMaxValueBytes);
  EXPECT_EQ(reply.key, "some:key");
  EXPECT_EQ(reply.flags, 4294967295U);
  EXPECT_EQ(reply.value, "a\0\n"s);
}

TEST(TextReply, RefusesWhatIsMalformed) {
  for (const char* input :
       {"\n", "END\n", "VALUE \r\n", "VALUE k\r\n", "VALUE k 0\r\n", "VALUE k 0 \r\n",
        "VALUE  0 1\r\n", "VALUE k 0 -1\r\n", "VALUE k 0 1x\r\n", "VALUE k 4294967296 1\r\n",
        "VALUE k 0 18446744073709551617\r\n", "VALUE k 0 1\r\nab\r\n"}) {
    EXPECT_EQ(type_of(input), malformed) << input;
  }
}

TEST(TextReply, NeverAsksForMoreThanItsLimits) {
  EXPECT_EQ(type_of("VALUE k 0 16\r\n"), incomplete);
  EXPECT_EQ(type_of("VALUE k 0 17\r\n"), oversized);
  EXPECT_EQ(type_of(std::string(TextReply::kMaxLineBytes - 1, 'x')), incomplete);
  EXPECT_EQ(type_of(std::string(TextReply::kMaxLineBytes, 'x')), malformed);
}

}  // namespace
}  // namespace stillcached::client
