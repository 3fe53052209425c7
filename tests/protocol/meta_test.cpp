#include "protocol/key_text.h"
#include "tests/protocol/expect_parse.h"

namespace stillcached::protocol {
namespace {

std::string reply_to(std::string_view input, const Response& response) {
  return transcript(input, input.size(), 1, Framing::text,
                    [&](const Request& request) { return encoded(request, response); });
}

TEST(MetaParser, KnowsEveryCommandAndFlag) {
  expect_parse("mg a\r\nmg a v q u T5 N6 R7 C8 E9 Px Ly\n", "get a; get a T5 N6 R7 C8 E9 u v q");
  expect_parse("ms a 2 F3 T-1 I C4\r\nhi\r\n", "store a <hi> F3 T2592001 C4 I");
  expect_parse("ms a 0 MApp N5 C0\r\n\r\nms a 0 ME C1\r\n\r\nms a 0 MR C1\r\n\r\n",
               "store/append a N5; store/add a; store a C1");
  expect_parse("md a x I T3\r\nme a\r\nmn\r\n", "remove a T3 I x; inspect a; noop");
  expect_parse("ma a\r\nma a M- D5 J6 N7 C0\r\n",
               "arithmetic/incr a #1; arithmetic/decr a N7 J6 #5");
}

TEST(MetaParser, NamesTheFaultEvenWhenQuietAndSkipsTheData) {
  const std::string nineteen_flags = " v k c f s t h l u q T1 N1 R1 C1 E1 P L O1 I";
  for (const auto& [input, error] : std::vector<std::pair<std::string, std::string>>{
           {"mg\r\n", "bad command line format"},
           {"ms a\r\n", "bad command line format"},
           {"ms a 4 q F4294967296\r\nmn\r\n\r\n", "bad command line format"},
           {"ms a 4 q MX\r\nmn\r\n\r\n", "invalid mode for ms M token"},
           {"ma a q MX\r\n", "invalid mode for ma M token"},
           {"mg a q !\r\n", "invalid flag"},
           {"md a q q\r\n", "duplicate flag"},
           {"ma a Dx\r\n", "invalid or duplicate flag"},
           {"mg a T+5\r\n", "bad token in command line format"},
           {"mg a b\r\n", "error decoding key"},
           {"mg a O" + std::string(32, 'o') + "\r\n", "opaque token too long"},
           {"mg a" + nineteen_flags + "\r\n", "options flags are too long"}}) {
    expect_parse(input + "version\r\n", "CLIENT_ERROR " + error + "; version");
  }
}

TEST(MetaParser, DecodesKeysOfEveryLengthAndRefusesBadBase64) {
  KeyBuffer buffer;
  std::string key;
  while (key.size() < kMaxKeyBytes) {
    key += static_cast<char>(key.size() * 37);
    EXPECT_EQ(decode_base64_key(base64_encoded(key), buffer), key);
  }
  EXPECT_FALSE(decode_base64_key(base64_encoded(key + "x"), buffer));
  for (const char* word : {"", "YQ", "YQ=a", "Y===", "====", "YQ==YQ==", "Y!==", "\t\t\t\tYQ=="}) {
    EXPECT_FALSE(decode_base64_key(word, buffer)) << word;
  }
}

TEST(MetaEncoder, AnswersFlagsInTheirOrderAndOnlyThoseThatApply) {
  const std::array<std::string_view, 2> parts = {"ab", "c"};
  const Response hit = {.is_stale = true,
                        .has_won = true,
                        .was_read = true,
                        .seconds_idle = 4,
                        .client_flags = 5,
                        .cas = 6,
                        .number = 123,
                        .value_bytes = 3,
                        .value = parts};
  EXPECT_EQ(reply_to("mg YQ== t Ox v l k h b f c s\r\n", hit),
            "VA 3 t-1 Ox l4 kYQ== b h1 f5 c6 s3 X W\r\nabc\r\n");
  EXPECT_EQ(reply_to("ma a v s c\r\n", {.cas = 6, .number = 123, .value_bytes = 3}),
            "VA 3 c6\r\n123\r\n");
  EXPECT_EQ(reply_to("mg a v c\r\n", {.is_unchanged = true, .cas = 6}), "HD c6\r\n");
  EXPECT_EQ(reply_to("mg a v c k O1\r\n", {.outcome = Outcome::not_found}), "EN ka O1\r\n");
}

TEST(MetaEncoder, EchoesNothingOfABadRequestWhateverTheOutcome) {
  EXPECT_EQ(reply_to("ma secret k k\r\n", {.outcome = Outcome::not_found}).find("secret"),
            std::string::npos);
}

TEST(KeyText, LeavesNoByteThatATerminalOrAParserWouldActOn) {
  const std::string key("a b\r\n\x1b%:\xff\0", 10);
  EXPECT_EQ(percent_encoded(key), "a%20b%0D%0A%1B%25%3A%FF%00");
  EXPECT_EQ(as_printable_word(key), "a%20b%0D%0A%1B%:\xff%00");
  EXPECT_EQ(as_printable_word("caf\xc3\xa9\xc2\xa0\xc2\x9b\xe2\x80\x9b"),
            "caf\xc3\xa9\xc2\xa0%C2%9B\xe2\x80\x9b");
}

}  // namespace
}  // namespace stillcached::protocol
