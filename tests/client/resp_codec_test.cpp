#include "client/bench/resp_codec.h"

#include <string>
#include <vector>

#include <gtest/gtest.h>

namespace stillcached::client {
namespace {

class RespCodecTest : public ::testing::Test {
 protected:
  /// Starts the round: set 9, and get 1 2 3, or as many of those as a get may have.
  std::string send() {
    const auto key_count = static_cast<std::uint32_t>(workload_.keys_per_get);
    round_ = Round(workload_);
    round_.requests = {{Round::Command::set, 1}, {Round::Command::get, key_count}};
    round_.keys = {9, 1, 2, 3};
    codec_ = make_codec(workload_);
    std::vector<char> room(codec_->max_round_bytes());
    return {room.data(), codec_->write(round_, room.data())};
  }

  std::string value(KeyId id) const {
    std::string bytes(codec_->items().value_bytes(id), '?');
    codec_->items().write_value(bytes.data(), id);
    return "$" + std::to_string(bytes.size()) + "\r\n" + bytes + "\r\n";
  }

  std::string complaint_about(const std::string& replies) {
    send();
    try {
      codec_->check_replies(round_, replies);
    } catch (const WrongReply& wrong) {
      return wrong.what();
    }
    return "none";
  }

  Workload workload_ = {.key_bytes = 8,
                        .value_bytes = 11,
                        .keys_per_get = 3,
                        .pipeline_depth = 2,
                        .protocol = BenchProtocol::resp};
  Round round_{workload_};
  std::unique_ptr<Codec> codec_ = make_codec(workload_);
};

TEST_F(RespCodecTest, WritesSetAndMget) {
  const std::string mget =
      "*4\r\n$4\r\nMGET\r\n$8\r\n00000001\r\n$8\r\n00000002\r\n$8\r\n00000003\r\n";
  EXPECT_EQ(send(), "*3\r\n$3\r\nSET\r\n$8\r\n00000009\r\n" + value(9) + mget);
  EXPECT_EQ(codec_->last_request_bytes(), mget.size());
}

TEST_F(RespCodecTest, WritesAnExpiryAndAPlainGet) {
  workload_.keys_per_get = 1;
  workload_.ttl_seconds = 60;
  EXPECT_EQ(send(), "*5\r\n$3\r\nSET\r\n$8\r\n00000009\r\n" + value(9) +
                        "$2\r\nEX\r\n$2\r\n60\r\n*2\r\n$3\r\nGET\r\n$8\r\n00000001\r\n");
  codec_->check_replies(round_, "+OK\r\n" + value(1));
  EXPECT_TRUE(codec_->is_answered(round_));
  EXPECT_TRUE(round_.missed.empty());
}

TEST_F(RespCodecTest, FindsTheMissesInRepliesOfMixedSizesSplitAnywhere) {
  workload_.value_bytes = 100;
  workload_.least_value_bytes = 1;
  send();
  const std::string replies = "+OK\r\n*3\r\n" + value(1) + "$-1\r\n" + value(3);
  for (std::size_t split = 0; split < replies.size(); ++split) {
    send();
    const std::size_t checked = codec_->check_replies(round_, replies.substr(0, split));
    EXPECT_FALSE(codec_->is_answered(round_));
    EXPECT_EQ(codec_->check_replies(round_, replies.substr(checked)), replies.size() - checked);
    EXPECT_TRUE(codec_->is_answered(round_));
    EXPECT_EQ(round_.missed, std::vector<KeyId>{2});
  }
}

TEST_F(RespCodecTest, SaysWhatIsWrongWithAReply) {
  const std::string start = "+OK\r\n*3\r\n";
  for (const std::string& wrong : {value(2), std::string("$12\r\n"), std::string("$0\r\n\r\n")}) {
    EXPECT_TRUE(
        complaint_about(start + wrong).starts_with(R"(returned a wrong value for "00000001")"));
  }
  EXPECT_TRUE(complaint_about(start + value(1).substr(0, 16) + "??").starts_with("answered a get"));
  EXPECT_EQ(complaint_about(start + "$-2\r\n"), R"(answered a get with "$-2")");
  EXPECT_EQ(complaint_about("+OK\r\n*2\r\n"), R"(answered a get with "*2")");
  EXPECT_EQ(complaint_about(start + "$-1\r\n$-1\r\n$-1\r\n+OK"), R"(sent "+OK" unasked)");
  EXPECT_EQ(complaint_about("\n"), R"(answered a set with "\n")");
  EXPECT_TRUE(complaint_about(std::string(RespCodec::kMaxLineBytes, 'x')).starts_with("answered"));
}

TEST_F(RespCodecTest, ToleratesAFullServerOnlyIfAsked) {
  EXPECT_EQ(complaint_about("-OOM no room\r\n"), R"(answered a set with "-OOM no room")");
  workload_.allow_full = true;
  EXPECT_EQ(complaint_about("-ERR no\r\n"), R"(answered a set with "-ERR no")");
  EXPECT_EQ(complaint_about("-OOM no room\r\n"), "none");
  EXPECT_EQ(round_.refused_sets, 1U);
}

}  // namespace
}  // namespace stillcached::client
