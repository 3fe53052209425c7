#include "protocol/short_text.h"

#include <vector>

#include <gtest/gtest.h>

#include "protocol/words.h"

namespace stillcached::protocol {
namespace {

// Vectors of the exact size, so that AddressSanitizer sees a byte too many.

TEST(ShortText, FindsTheFirstAtEveryPlaceInEveryLength) {
  for (std::size_t length = 0; length <= 70; ++length) {
    std::vector<char> text(length, 'x');
    EXPECT_EQ(bytes_before(' ', {text.data(), length}), length);
    for (std::size_t place = length; place-- > 0;) {
      text[place] = ' ';
      ASSERT_EQ(bytes_before(' ', {text.data(), length}), place) << length;
    }
  }
}

TEST(ShortText, FindsTheFirstBlankAtEveryPlaceInEveryLength) {
  for (std::size_t length = 0; length <= 70; ++length) {
    std::vector<char> text(length, length % 2 == 0 ? '!' : '\x80');
    EXPECT_EQ(bytes_before_blank({text.data(), length}), length);
    for (std::size_t place = length; place-- > 0;) {
      text[place] = static_cast<char>(place % (' ' + 1));
      ASSERT_EQ(bytes_before_blank({text.data(), length}), place) << length;
    }
  }
}

TEST(ShortText, CopiesEveryLength) {
  for (std::vector<char> text; text.size() <= 70; text.push_back(static_cast<char>(text.size()))) {
    std::vector<char> copy(text.size(), 'x');
    EXPECT_EQ(copy_text({text.data(), text.size()}, copy.data()), copy.data() + copy.size());
    ASSERT_EQ(copy, text);
  }
}

template <typename T>
std::optional<T> taken(Words& words) {
  T number = 0;
  return words.take_number(number) ? std::optional(number) : std::nullopt;
}

TEST(Words, TakeANumberAsTheGeneralParserDoes) {
  for (const std::string word : {"0", "007", "999999999", "1000000000", "2147483647", "2147483648",
                                 "-1", "+1", "+-1", "1x", "x", "1\t", "/", ":"}) {
    const std::string line = "  " + word + " next";
    Words words(line);
    EXPECT_EQ(taken<std::int32_t>(words), parse_signed_word<std::int32_t>(word)) << word;
    EXPECT_EQ(words.next(), "next");
    Words alone(word);
    EXPECT_EQ(taken<std::uint64_t>(alone), parse_signed_word<std::uint64_t>(word));
  }
  EXPECT_EQ(Words(" ").take_length(), kNoData);
}

}  // namespace
}  // namespace stillcached::protocol
