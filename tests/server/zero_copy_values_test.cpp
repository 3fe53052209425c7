#include "server/commands/zero_copy_values.h"

#include <atomic>
#include <chrono>
#include <random>
#include <string>
#include <thread>

#include "protocol/binary/packet.h"
#include "tests/core/store_suite.h"
#include "tests/server/pipeline_rig.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

class ZeroCopyValuesTest : public ::testing::Test {
 protected:
  /// A client whose socket takes `room_bytes` at once.
  struct Receiver : Conversation {
    Receiver(std::string_view requests, std::size_t room, const Options& options)
        : Conversation(protocol::Framing::either, options), room_bytes(room) {
      input.append(requests);
      allows_zero_copy = true;
    }

    std::string replies() const { return received + std::string(output.bytes()); }

    std::size_t room_bytes;
    std::string received;
  };

  std::size_t take(Conversation& conversation, std::span<const std::string_view> parts) {
    auto& receiver = static_cast<Receiver&>(conversation);
    EXPECT_LE(parts.size(), ZeroCopyValues::kMostOfferedParts);
    const std::size_t bytes_before = receiver.received.size();
    for (const std::string_view part : parts) {
      receiver.received += part.substr(0, receiver.room_bytes - receiver.received.size());
    }
    ++offers;
    return receiver.received.size() - bytes_before;
  }

  /// The replies to a client that gets copies.
  std::string ask(std::string_view requests) {
    Conversation conversation(protocol::Framing::either, server.options);
    conversation.input.append(requests);
    for (; !conversation.input.empty(); rig.keep_house()) {
      pipeline.run_batch(std::array{&conversation});
    }
    return std::string(conversation.output.bytes());
  }

  void set_noise(const std::string& key, std::size_t bytes) {
    std::string value(bytes, ' ');
    for (char& byte : value) byte = static_cast<char>(random());
    ASSERT_EQ(ask("ms " + key + " " + std::to_string(bytes) + "\r\n" + value + "\r\n"), "HD\r\n");
  }

  std::mt19937_64 random{test_seed()};
  std::atomic<std::size_t> offers = 0;
  ManualClock clock;
  StoreRig rig{{"dash",
                Method::cache_lines,
                WhenFull::evict,
                {.extent_bytes = kTinyPool.extent_bytes, .extent_count = 96}},
               clock};
  ServicesRig server{rig};
  Pipeline pipeline{server.services, server.monitor.workers.front(),
                    std::bind_front(&ZeroCopyValuesTest::take, this)};
};

std::string binary_get(char key) {
  std::string packet(protocol::binary::kHeaderBytes, '\0');
  packet[0] = protocol::binary::kRequestMagic;
  packet[3] = packet[11] = 1;
  return packet + key;
}

TEST_F(ZeroCopyValuesTest, RepliesAreTheSameWhereverTheSocketStopsTakingThem) {
  set_noise("a", ZeroCopyValues::kLeastValueBytes);
  set_noise("b", 20'000);
  set_noise("s", 10);
  const std::array<std::string, 3> scripts = {"gets s a none b s\r\nversion\r\n",
                                              "mg a s\r\nmg a v k\r\nmg s v\r\nmg b v T0\r\n",
                                              binary_get('a') + binary_get('b')};
  for (const std::string& requests : scripts) {
    const std::string expected = ask(requests);
    ASSERT_GT(expected.size(), ZeroCopyValues::kLeastValueBytes + 20'000);
    for (std::size_t room = 0; room <= expected.size(); room += room < 100 ? 1 : random() % 400) {
      Receiver one(requests, room, server.options);
      Receiver other(requests, expected.size() - room, server.options);
      pipeline.run_batch(std::array<Conversation*, 2>{&one, &other});
      ASSERT_EQ(one.received.size(), room);
      ASSERT_TRUE(one.replies() == expected && other.replies() == expected) << room;
    }
  }
}

TEST_F(ZeroCopyValuesTest, AValueOfMorePartsThanCanBeLentIsWhole) {
  set_noise("a",
            2 * ZeroCopyValues::kMostParts * rig.store->catalog().segments().max_value_bytes());
  const std::string expected = ask("get a\r\n");
  for (const std::size_t room : {std::size_t{0}, expected.size() / 4, expected.size()}) {
    Receiver conversation("get a\r\n", room, server.options);
    pipeline.run_batch(std::array<Conversation*, 1>{&conversation});
    EXPECT_TRUE(conversation.replies() == expected) << room;
  }
  EXPECT_EQ(offers, 3U);
}

TEST_F(ZeroCopyValuesTest, AClientThatDoesNotReadKeepsItsValueWhileThePoolIsWrittenOver) {
  set_noise("a", 100'000);
  const std::string expected = ask("get a\r\n");
  Receiver slow("get a\r\n", 5000, server.options);
  pipeline.run_batch(std::array<Conversation*, 1>{&slow});
  for (int round = 0; round < 40; ++round) set_noise("a", 100'000);
  EXPECT_TRUE(slow.replies() == expected);
}

TEST_F(ZeroCopyValuesTest, OnDaxNothingIsOfferedWhileAnotherThreadsAppendIsUnderWay) {
  set_noise("a", 20'000);
  Receiver conversation("get a\r\n", SIZE_MAX, server.options);
  std::jthread worker;
  {
    const Append held = rig.store->catalog().log().copy_head().hold();
    worker = std::jthread([&] { pipeline.run_batch(std::array<Conversation*, 1>{&conversation}); });
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    EXPECT_EQ(offers, 0U);
  }
  worker.join();
  EXPECT_EQ(offers, 1U);
}

}  // namespace
}  // namespace stillcached::testing
