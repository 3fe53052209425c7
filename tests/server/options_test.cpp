#include "server/config/options.h"

#include <gtest/gtest.h>

namespace stillcached {
namespace {

using Arguments = std::vector<std::string>;

Options parse(const Arguments& arguments) { return std::get<Options>(parse_options(arguments)); }

TEST(Options, AreSpeltAsForMemcached) {
  const Options options = parse({"-p1", "-p", "2", "-m 128m", "-Mvv", "-I", "2M", "-e/pool",
                                 "-a770", "--index", "clevel", "--rehash-threads", "3", "-o",
                                 "modern,idle_timeout=9", "--extended=hashpower=20", "-f1.1"});
  EXPECT_EQ(options.network.tcp_port(), 2);
  EXPECT_EQ(options.memory_bytes, 128U << 20);
  EXPECT_FALSE(options.may_evict);
  EXPECT_EQ(options.verbosity, 2U);
  EXPECT_EQ(options.limits.value_bytes, 2U << 20);
  EXPECT_EQ(options.pool_path, "/pool");
  EXPECT_EQ(options.network.unix_mode(), 0770U);
  EXPECT_EQ(options.engine, "clevel");
  EXPECT_EQ(options.rehash_threads, 3U);
  EXPECT_EQ(options.limits.idle_seconds, 9U);
  EXPECT_EQ(options.ignored, (Arguments{"hashpower", "-f", "-a (without -s)"}));
  EXPECT_EQ(parse({"-U", "7"}).network.tcp_port(), 7);
}

TEST(Options, AnAddressMayHavePrefixesAndAPort) {
  const std::vector<ListenAddress> listen =
      parse({"-l", "a,notls:tag[x]:proto[binary]:[::1]:7", "--listen=::2"}).network.listen;
  ASSERT_EQ(listen.size(), 3U);
  EXPECT_EQ(listen[0].host, "a");
  EXPECT_EQ(listen[1].host, "::1");
  EXPECT_EQ(listen[1].port, 7);
  EXPECT_EQ(listen[1].tls, TlsPolicy::off);
  EXPECT_EQ(listen[1].framing, protocol::Framing::binary);
  EXPECT_EQ(listen[2].host, "::2");
  EXPECT_EQ(listen[2].port, std::nullopt);
}

TEST(Options, ABadOneIsRefusedByName) {
  for (const auto& [arguments, culprit] : std::vector<std::pair<Arguments, std::string>>{
           {{"-m", "1x"}, "-m"},
           {{"-m", "99999999999999"}, "-m"},
           {{"-p", "65536"}, "-p"},
           {{"-p", "0"}, "-p 0"},
           {{"-t", "0"}, "-t"},
           {{"-R", "0"}, "-R"},
           {{"-f", "1"}, "-f"},
           {{"-n", "0"}, "-n"},
           {{"-a", "9"}, "-a"},
           {{"-B", "morse"}, "-B"},
           {{"-I", "1023"}, "-I"},
           {{"-I", "1025m"}, "-I"},
           {{"-I", "m"}, "-I"},
           {{"--index", "btree"}, "--index"},
           {{"--frobnicate"}, "--frobnicate"},
           {{"stray"}, "stray"},
           {{"-c"}, "-c"},
           {{"-o", "modern,frobnicate"}, "frobnicate"},
           {{"-o", "ext_path=/x"}, "ext_path takes FILE:SIZE"},
           {{"-o", "ext_path=/x:100"}, "needs one of the units"},
           {{"-o", "ext_path=/x:1P"}, "to 128 TiB"},
           {{"-o", "ext_threads=0"}, "ext_threads"},
           {{"-o", "ext_unknown=1"}, "no word 'ext_unknown'"},
           {{"-o", "proxy_config=x"}, "proxy_config"},
           {{"-o", "hashpower=11"}, "hashpower"},
           {{"-o", "hash_algorithm=md5"}, "hash_algorithm"},
           {{"-o", "idle_timeout"}, "idle_timeout"},
           {{"-o", "hot_lru_pct=70"}, "hot_lru_pct"},
           {{"-N", "5"}, "-N"},
           {{"-Z"}, "ssl_chain_cert"},
           {{"-Z", "-o", "ssl_chain_cert=x,ssl_verify_mode=2"}, "ssl_ca_cert"},
           {{"-Z", "-o", "ssl_chain_cert=x", "-U", "7"}, "UDP"},
           {{"-l", "mtls:a"}, "-Z"},
           {{"-Y", "x", "-U", "7"}, "UDP"},
           {{"-Y", "x", "-B", "binary"}, "-S"},
           {{"-Y", "x", "-l", "proto[binary]:a"}, "-S"},
           {{"-S", "-B", "ascii"}, "-Y"}}) {
    try {
      parse(arguments);
      ADD_FAILURE() << culprit << " was accepted";
    } catch (const UsageError& error) {
      EXPECT_NE(std::string(error.what()).find(culprit), std::string::npos) << error.what();
    }
  }
}

}  // namespace
}  // namespace stillcached
