#include "client/net/server_address.h"

#include <stdexcept>

#include <gtest/gtest.h>

namespace stillcached::client {
namespace {

TEST(ServerAddress, ReadsEachForm) {
  EXPECT_EQ(ServerAddress::parse("localhost").to_string(), "localhost:11211");
  EXPECT_EQ(ServerAddress::parse("127.0.0.1:65535").to_string(), "127.0.0.1:65535");
  EXPECT_EQ(ServerAddress::parse("::1").to_string(), "[::1]:11211");
  EXPECT_EQ(ServerAddress::parse("[::1]").to_string(), "[::1]:11211");
  EXPECT_EQ(ServerAddress::parse("[::1]:7").to_string(), "[::1]:7");
  for (const char* text : {"run/a:1", "unix:run/a:1"}) {
    EXPECT_TRUE(ServerAddress::parse(text).is_unix);
    EXPECT_EQ(ServerAddress::parse(text).host, "run/a:1");
  }
}

TEST(ServerAddress, RefusesAnythingElse) {
  for (const char* text : {"", ":1", "a:", "a:0", "a:65536", "a:-1", "a:1x", "[::1", "[::1]17",
                           "[]:1", "a b", "unix:", "tcp://a", "a\x1b"}) {
    EXPECT_THROW(ServerAddress::parse(text), std::invalid_argument) << text;
  }
}

}  // namespace
}  // namespace stillcached::client
