#include <map>
#include <random>
#include <vector>

#include "tests/protocol/expect_parse.h"
#include "tests/support/seed.h"

namespace stillcached::protocol {
namespace {

TEST(TextParser, KnowsEveryCommand) {
  expect_parse("get a  bb \r\ngets c\n", "get a v; get bb v; end; get c v c; end");
  expect_parse("gat 5 a\r\ngats -1 b\r\n", "get a T5 v; end; get b T2592001 v c; end");
  expect_parse("set a 3 9 4\r\n\r\n\r\n\r\n", "store a <\r\n\r\n> F3 T9");
  expect_parse("add a 0 0 0\n\r\nreplace a 0 0 1\r\nx\r\n",
               "store/add a T0; store/replace a <x> T0");
  expect_parse("append a 0 0 1\r\nx\r\nprepend a 0 0 1\r\ny\r\n",
               "store/append a <x> T0; store/prepend a <y> T0");
  expect_parse("cas a 0 0 1 77\r\nx\r\n", "store a <x> T0 C77");
  expect_parse("incr a 18446744073709551615\r\ndecr a 2\r\n",
               "arithmetic/incr a #18446744073709551615; arithmetic/decr a #2");
  expect_parse("touch a 2200000000\r\ndelete a\r\ndelete a 30\r\n",
               "get a T2200000000; remove a; remove a");
  expect_parse(
      "flush_all\r\nflush_all 7\r\nverbosity 1\r\nstats\r\nstats pool\r\nversion\r\nquit\r\n",
      "flush; flush T7; verbosity #1; stats; stats #7; version; quit");
}

TEST(TextParser, KnowsTheAdminCommandsAndTheirAbbreviations) {
  expect_parse("flush_prefix a:\r\nflush_prefix noreply noreply\r\nflush_prefix a b\r\n",
               std::string("flush_prefix <a:>; flush_prefix <noreply> q; ") + kBadFormat);
  expect_parse(
      "stats det on\r\nstats detail dump\r\nstats reset\r\nstats sl\r\nstats sizes_enable\r\n",
      "track #1; prefixes; reset; stats #3; ERROR");
  expect_parse("stats cachedump 1 5\r\nstats cachedump 2 5\r\nlru_crawler mgdump 2,3\r\n",
               "list/cachedump #5; list/cachedump; list/mgdump");
  expect_parse("watch\r\nwatch mutations evictions\r\nwatch paint\r\n",
               "watch #1; watch #10; ERROR");
  expect_parse("cache_memlimit 9 noreply\r\nslabs automove 1\r\nshutdown graceful\r\n",
               "limit #9 q; tune; shutdown");
  expect_parse("extstore item_size 9 noreply\r\nextstore item_size x\r\nextstore paint 1\r\n",
               "tune_tier <item_size> #9 q; ERROR; ERROR");
}

TEST(TextParser, NoreplyIsTheLastWordAndHidesErrorsFoundAfterTheLength) {
  expect_parse("set a 0 0 1 noreply \r\nx\r\nset a 0 0 1 noreply x\r\nx\r\n",
               "store a <x> T0 q; store a <x> T0");
  expect_parse(
      "delete noreply\r\ndelete a 0 noreply\r\nflush_all noreply\r\nflush_all 3 noreply\r\n",
      "remove noreply; remove a q; flush q; flush T3 q");
  expect_parse("incr a x noreply\r\nset a x 0 1 noreply\r\nx\r\n", "silent error; silent error");
  expect_parse("set a 0 0 -1 noreply\r\n", kBadFormat);
}

TEST(TextParser, StaysInStepAfterBadInput) {
  const std::string long_key(kMaxKeyBytes + 1, 'k');
  for (const std::string& input : std::vector<std::string>{
           "\r\n", "ab\n", "get\r\n", "get  \r\n", "gat 10\r\n", "incr k\r\n", "touch k\r\n",
           "delete\r\n", "verbosity\r\n", "set k 0 0\r\n", "cas k 0 0 1\r\n",
           "set k 0 0 4294967296\r\n", "get a " + long_key + " b\r\n",
           "delete " + long_key + "\r\n", "set " + long_key + " 0 0 6\r\nquit\r\n\r\n",
           "set k -1 0 6\r\nquit\r\n\r\n", "set k 0 18446744073709551615 1\r\na\r\n",
           "cas k 0 0 1 x\r\na\r\n"}) {
    expect_parse(input + "version\r\n", std::string(kBadFormat) + "; version");
  }
  expect_parse("GET a\r\n get a\r\nbget a\r\n", "ERROR; ERROR; ERROR");
  expect_parse("incr a +5\r\n", "CLIENT_ERROR invalid numeric delta argument");
  expect_parse("gat soon a\r\n", "CLIENT_ERROR invalid exptime argument");
  expect_parse("set a 0 0 1\r\nxyzversion\r\n", "CLIENT_ERROR bad data chunk; version");
  expect_parse("set a 0 0 11\r\nquit\r\nquit\n\r\nversion\r\n",
               "SERVER_ERROR object too large for cache; version");
  expect_parse("POST / HTTP/1.1\r\nflush_all\r\n", "quit");
}

TEST(TextParser, TakesTheLongestKeyAnywhereInAGet) {
  const std::string key(kMaxKeyBytes, 'k');
  expect_parse("get " + key + " a " + key + "\r\n",
               "get " + key + " v; get a v; get " + key + " v; end");
}

TEST(TextParser, ALineHasTheSameLimitHoweverItArrives) {
  for (const auto& [command, limit, parsed] :
       {std::tuple{"delete a", TextParser::kMaxLineBytes, "remove a"},
        {"get a", TextParser::kMaxGetLineBytes, "get a v; end"}}) {
    std::string line = command;
    line.resize(limit - 1, ' ');
    for (const std::size_t step_bytes : {limit / 64, 2 * limit}) {
      EXPECT_EQ(transcript(line + "\n", step_bytes, step_bytes), parsed);
      EXPECT_EQ(transcript(line + " \n", step_bytes, step_bytes), "CLIENT_ERROR line too long");
    }
  }
}

TEST(TextParser, ParsesAnyJumbleTheSameWholeOrByteByByte) {
  constexpr std::array kParts = {
      "get",     "gats", "set", "cas", "incr", "delete", "flush_all",
      "noreply", " ",    " ",   " ",   " 0",   " 1",     " 12",
      "-",       "k",    "\r",  "\n",  "\r\n", "\r\n",   "\r\nset k 0 0 ",
      "\xff"};
  std::mt19937_64 random(testing::test_seed());
  for (int round = 0; round < 2000; ++round) {
    std::string input;
    while (input.size() < 150) input += kParts.at(random() % kParts.size());
    ASSERT_EQ(transcript(input, 1, 1), transcript(input, input.size(), 1)) << input;
  }
}

// A second space after the command's name sends a request the long way.
TEST(TextParser, ParsesAUsualRequestAsItDoesAnyOther) {
  const std::vector<std::string> keys = {"k",
                                         "noreply",
                                         "a\tb",
                                         "a\rb",
                                         "\xff\x80",
                                         "a b",
                                         std::string(16, 'k'),
                                         std::string(kMaxKeyBytes, 'k'),
                                         std::string(kMaxKeyBytes + 1, 'k')};
  const std::vector<std::string> numbers = {"0",         "0",          "2",  "2",  "02", "11",
                                            "999999999", "4294967298", "-1", "+2", "2x", ""};
  const std::vector<std::string> ends = {"\r\n",  "\r\n",   "\r\n",         "\n",
                                         " \r\n", "\r\r\n", " noreply\r\n", " noreplyx\r\n"};
  std::mt19937_64 random(testing::test_seed());
  const auto any = [&](const std::vector<std::string>& parts) {
    return parts[random() % parts.size()];
  };
  const auto render = [](const Request& request) {
    std::string text = describe(request) + (request.failure_drops_old ? " drops " : " ");
    for (const TtlStep step : request.ttl_order) text += std::to_string(static_cast<int>(step));
    return text + encoded(request, {});
  };
  const auto parsed = [&](const std::string& input) {
    return transcript(input, input.size(), 1, Framing::text, render);
  };
  const std::vector<std::string> flags = {" v", " f", " c", " s",  " t",
                                          " k", " q", " h", " vf", "  v"};
  std::map<std::string, int> usual_counts;
  for (int round = 0; round < 20'000; ++round) {
    const std::string name = any({"get ", "mg ", "set ", "set ", "set ", "set "});
    const bool is_set = name == "set ";
    std::string rest = any(keys);
    for (int field = 0; is_set && field < 3; ++field) rest += " " + any(numbers);
    while (name == "mg " && random() % 3 != 0) rest += any(flags);
    rest += any(ends) + (is_set ? "ab" + any(ends) : "") + "version\r\n";
    Request request;
    const std::string input = name + rest;
    if (parse_usual_request(input, kMaxTestValueBytes, request) == 0) continue;
    ASSERT_EQ(parsed(input), parsed(std::string(input).insert(name.size(), " "))) << input;
    ++usual_counts[name];
  }
  for (const char* name : {"get ", "mg ", "set "}) EXPECT_GT(usual_counts[name], 40) << name;
}

TEST(TextEncoder, JoinsAValuesPartsAndKeepsAnErrorForTheEndOfTheGet) {
  const Request get = {.command = Command::get,
                       .wants_value = true,
                       .has_more_keys = true,
                       .wants_cas = true,
                       .key = "k"};
  const std::array<std::string_view, 2> parts = {"ab", "c"};
  TextEncoder encoder;
  ByteBuffer output;
  encoder.encode(get, {.outcome = Outcome::out_of_memory}, output);
  encoder.encode(get, {.client_flags = ~0U, .cas = ~0ULL, .value_bytes = 3, .value = parts},
                 output);
  encoder.encode({.command = Command::get, .wants_value = true}, {.outcome = Outcome::not_found},
                 output);
  encoder.encode({.command = Command::get, .wants_value = true}, {.outcome = Outcome::not_found},
                 output);
  EXPECT_EQ(output.bytes(),
            "VALUE k 4294967295 3 18446744073709551615\r\nabc\r\n"
            "SERVER_ERROR out of memory storing object\r\nEND\r\n");
}

}  // namespace
}  // namespace stillcached::protocol
