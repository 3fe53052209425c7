/// The null server's replies, as the load generator's own codec judges them.
#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "client/bench/text_codec.h"
#include "tests/bench/null_server/responder.h"

namespace stillcached::client {
namespace {

TEST(NullResponder, AnswersEveryGetWithItsValueWhereverTheRequestsAreSplit) {
  const Workload workload = {.keys_per_get = 3, .pipeline_depth = 2};
  Round round(workload);
  round.requests = {{Round::Command::set, 1}, {Round::Command::get, 3}};
  round.keys = {9, 1, 0xabcdef, 1};
  TextCodec codec(workload);
  std::vector<char> room(codec.max_round_bytes());
  const std::string_view requests(room.data(), codec.write(round, room.data()));
  bench::Responder responder(workload.value_bytes);
  std::vector<char> output(1024);
  for (std::size_t split = 0; split < requests.size(); ++split) {
    codec.write(round, room.data());
    const auto first = responder.answer(requests.substr(0, split), output);
    const auto rest = responder.answer(requests.substr(first.request_bytes),
                                       std::span(output).subspan(first.reply_bytes));
    EXPECT_EQ(first.request_bytes + rest.request_bytes, requests.size());
    codec.check_replies(round, {output.data(), first.reply_bytes + rest.reply_bytes});
    EXPECT_TRUE(codec.is_answered(round));
    EXPECT_TRUE(round.missed.empty());
  }
}

TEST(NullResponder, RefusesBadRequestsAndRepliesThatDoNotFit) {
  bench::Responder responder(100);
  std::vector<char> output(256);
  for (const char* bad : {"\n", "quit\r\n", "get short\r\n", "set k 0 0 x\r\n",
                          "set k 0 0 65537\r\n", "get 00000001 00000002\r\n"}) {
    EXPECT_THROW(responder.answer(bad, output), std::runtime_error) << bad;
  }
}

}  // namespace
}  // namespace stillcached::client
