#include "server/options.h"

#include <gtest/gtest.h>

namespace stillcached {
namespace {

using Words = std::vector<std::string>;

Options parse(const Words& arguments) { return std::get<Options>(parse_options(arguments)); }

TEST(Options, AreSpeltAsForMemcached) {
  const Options options =
      parse({"-l", "a,b:1", "--listen=c", "-p1", "-p", "2", "-m 128", "-Mvv", "-I", "2M", "-e/pool",
             "--index", "clevel", "--rehash-threads", "3"});
  EXPECT_EQ(options.listen, (Words{"a", "b:1", "c"}));
  EXPECT_EQ(options.port, 2);
  EXPECT_EQ(options.memory_bytes, 128U << 20);
  EXPECT_FALSE(options.may_evict);
  EXPECT_EQ(options.verbosity, 2U);
  EXPECT_EQ(options.max_value_bytes, 2U << 20);
  EXPECT_EQ(options.pool_path, "/pool");
  EXPECT_EQ(options.engine, "clevel");
  EXPECT_EQ(options.rehash_threads, 3U);
}

TEST(Options, ABadOneIsRefusedByName) {
  for (const Words& arguments : {Words{"-m", "1g"},
                                 {"-m", "99999999999999"},
                                 {"-p", "65536"},
                                 {"-t", "0"},
                                 {"-I", "1023"},
                                 {"-I", "1025m"},
                                 {"-I", "m"},
                                 {"--index", "btree"},
                                 {"--frobnicate"},
                                 {"stray"},
                                 {"-c"}}) {
    try {
      parse(arguments);
      ADD_FAILURE() << arguments.front() << " was accepted";
    } catch (const UsageError& error) {
      EXPECT_NE(std::string(error.what()).find(arguments.front()), std::string::npos)
          << error.what();
    }
  }
}

}  // namespace
}  // namespace stillcached
