#include "client/terminal/shell_words.h"

#include <algorithm>
#include <random>
#include <stdexcept>

#include <gtest/gtest.h>

#include "client/base/escape.h"

namespace stillcached::client {
namespace {

using WordList = std::vector<std::string>;

TEST(ShellWords, QuotesCountOnlyAtTheStartOfAWord) {
  EXPECT_EQ(split_shell_words(R"( a\n	{"b":1} it's '\x"' "\t\x41\"" "" )"),
            (WordList{"a\\n", "{\"b\":1}", "it's", "\\x\"", "\tA\"", ""}));
}

TEST(ShellWords, RefusesWhatItWouldHaveToGuess) {
  for (const char* line : {"'a", "\"a", "\"a\\", R"("\q")", R"("\x4")", R"("\x-1")", "'a'b"}) {
    EXPECT_THROW(split_shell_words(line), std::invalid_argument) << line;
  }
}

TEST(ShellWords, ReadsBackAnyBytesAsTheyAreShown) {
  constexpr std::string_view kTroublemakers = " \"'\\x0\n";
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed): so that a failure repeats
  for (int round = 0; round < 20'000; ++round) {
    std::string bytes(random() % 6, '\0');
    for (char& byte : bytes) {
      byte = random() % 2 == 0 ? kTroublemakers[random() % kTroublemakers.size()]
                               : static_cast<char>(random());
    }
    const std::string shown = as_word(bytes);
    ASSERT_TRUE(std::ranges::all_of(shown, [](char byte) { return byte >= ' ' && byte <= '~'; }));
    ASSERT_EQ(split_shell_words(shown), WordList{bytes}) << shown;
  }
}

}  // namespace
}  // namespace stillcached::client
