// Messages from peers and values in etcd are untrusted input.
#include "server/replication/coordination/objection.h"
#include "server/replication/coordination/replica_links.h"
#include "tests/server/coordination/scenario.h"

namespace stillcached::replication::simulation {
namespace {

std::vector<Message> sample_messages() {
  const Introduction node{.group = "g",
                          .address = "host:11211",
                          .run_id = 5,
                          .record = {1, 2, Role::replica, 3, 4, 5, kLargestNumber},
                          .is_primary = true,
                          .successor = 6,
                          .rebuilt_from = 7};
  return {Hello{node},
          Greeting{node, true, "other:1"},
          Heartbeat{1ms, 2ms, 3ms, 4, true, 5, 6ms},
          Acknowledgement{1ms, 2ms, node.record},
          HandoverRequest{},
          HandoverRefusal{"why"},
          Handover{node},
          Leave{}};
}

std::string garble(EventLoop& loop, std::string bytes) {
  for (std::uint64_t edits = 1 + loop.below(4); edits > 0; --edits) {
    const std::size_t at = loop.below(bytes.size() + 1);
    const std::size_t erased = loop.chance(70) ? 1 : loop.below(20);
    bytes.replace(at, erased, loop.chance(70) ? 1 : loop.below(20),
                  static_cast<char>(loop.random()));
  }
  return bytes;
}

TEST(Messages, EachSurvivesEncodingAndNoPartOfOnePasses) {
  for (const Message& message : sample_messages()) {
    const std::string bytes = encode(message);
    EXPECT_EQ(encode(decode(bytes).value()), bytes);
    EXPECT_FALSE(decode(bytes + '\0'));
    for (std::size_t size = 0; size < bytes.size(); ++size) {
      EXPECT_FALSE(decode(bytes.substr(0, size)));
    }
  }
}

TEST(Messages, OnlyWhatEncodeCouldHaveMadeIsDecoded) {
  EventLoop loop(testing::test_seed());
  const std::vector<Message> samples = sample_messages();
  std::size_t decoded = 0;
  for (int each = 0; each < 50'000; ++each) {
    const std::string bytes = garble(loop, encode(samples[loop.below(samples.size())]));
    if (const std::optional<Message> message = decode(bytes)) {
      ASSERT_EQ(encode(*message), bytes);
      ++decoded;
    }
  }
  EXPECT_GT(decoded, 1000U);
}

TEST(Messages, TextsAreBoundedAndPrintable) {
  const auto message = decode(encode(HandoverRefusal{"a\nb\x1b" + std::string(5000, 'c')}));
  const std::string& reason = std::get<HandoverRefusal>(message.value()).reason;
  EXPECT_TRUE(reason.starts_with("a?b?c"));
  EXPECT_LE(reason.size(), 300U);
}

TEST(Messages, ANodeDoesNotFollowItself) {
  const Introduction node{.run_id = 9};
  EXPECT_TRUE(has(objection_to_following(node, node), "this node itself"));
}

using Input = GroupScenario;

TEST_F(Input, AnAddressWithoutAHostGetsThatOfTheLink) {
  LocalNode local(a, {}, {});
  ReplicaLinks links(local);
  links.on_opened(0ms, 1, "10.0.0.1");
  links.on_opened(0ms, 2, "::1");
  EXPECT_FALSE(links.on_hello(0ms, 1, {.address = "a b:1"}));
  EXPECT_FALSE(links.on_hello(0ms, 1, {.address = ""}));
  ASSERT_TRUE(links.on_hello(0ms, 1, {.address = ":7"}));
  ASSERT_TRUE(links.on_hello(0ms, 2, {.address = ":7"}));
  EXPECT_EQ(links.find(1)->address, "10.0.0.1:7");
  EXPECT_EQ(links.find(2)->address, "[::1]:7");
}

TEST_F(Input, ALaterVersionGetsOneLine) {
  form(kSync, 2);
  std::string message = encode(Heartbeat{});
  ++message[0];
  a.send_to_all(message);
  run_for(20ms);
  EXPECT_EQ(b.lines_with("another version"), 1U);
  settle();
}

TEST_F(Input, GarbledMessagesCostNoData) {
  form(kSync);
  const std::vector<Message> samples = sample_messages();
  for (int each = 0; each < 2000; ++each) {
    const std::string bytes = garble(loop, encode(samples[loop.below(samples.size())]));
    // A peer that has logged in is believed about its own progress and its promises.
    const std::optional<Message> message = decode(bytes);
    if (message && (std::holds_alternative<Heartbeat>(*message) ||
                    std::holds_alternative<Acknowledgement>(*message))) {
      continue;
    }
    nodes[loop.below(3)].send_to_all(bytes);
    run_for(loop.between(0ms, 300ms));
  }
  settle();
  EXPECT_GT(history.counters["walk"], 100U);
  EXPECT_GT(history.last_seen(), 1000U);
}

TEST_F(Input, WellFormedNonsenseCrashesNoCoordinator) {
  form(kSync);
  const std::vector<Message> samples = sample_messages();
  const Version items = history.last_seen();
  do_clients_write = false;
  for (int each = 0; each < 2000; ++each) {
    const std::string bytes = encode(samples[loop.below(samples.size())]);
    nodes[loop.below(3)].send_to_all(loop.chance(50) ? bytes : garble(loop, bytes));
    run_for(loop.between(0ms, 100ms));
  }
  for (const ModelNode& node : nodes) EXPECT_TRUE(history.contains(node.pool.version, items));
  EXPECT_GT(history.counters["walk"], 100U);
}

TEST_F(Input, GarbageInEtcdCostsNoData) {
  form(kSync);
  std::size_t still_valid = 0;
  for (int each = 0; each < 300; ++each) {
    const std::vector<etcd::KeyValue> all = etcd.read(keys.prefix());
    ASSERT_FALSE(all.empty());
    etcd::KeyValue key = all[loop.below(all.size())];
    if (loop.chance(20)) key.key = keys.prefix() + "reports/" + garble(loop, "1f");
    key.value = garble(loop, key.value);
    // A state that still makes sense may name another group or a later term, which is believed.
    const std::optional<SharedState> state = keys.parse({key}).state;
    if (state && (state->group_id != a.pool.record.group_id || state->term > a.pool.record.term)) {
      continue;
    }
    still_valid += state ? 1 : 0;
    etcd.put(key.key, key.value, loop.chance(50) ? key.lease : 0);
    run_for(1s);
  }
  settle();
  EXPECT_GT(still_valid, 0U);
  EXPECT_EQ(a.terms_begun, 1U);
  EXPECT_EQ(primary(), &a);
}

TEST_F(Input, AGroupStartsOverKeysThatMakeNoSense) {
  etcd.put(keys.prefix() + "leader", "address=nowhere:1");
  etcd.put(keys.prefix() + "state",
           "id=1 term=18446744073709551615 change=1 cas_ceiling=1 lease=3");
  start_all();
  settle(4s);
  EXPECT_EQ(view().state->term, 1U);
}

}  // namespace
}  // namespace stillcached::replication::simulation
