#pragma once

#include <string>

#include <gtest/gtest.h>

#include "tests/protocol/transcript.h"

namespace stillcached::protocol {

inline constexpr const char* kBadFormat = "CLIENT_ERROR bad command line format";

/// Byte by byte, and split in two at each place.
inline void expect_parse(const std::string& input, const std::string& requests) {
  SCOPED_TRACE(input);
  ASSERT_EQ(transcript(input, 1, 1), requests);
  for (std::size_t split = 1; split <= input.size(); ++split) {
    ASSERT_EQ(transcript(input, split, input.size()), requests) << "split at " << split;
  }
}

}  // namespace stillcached::protocol
