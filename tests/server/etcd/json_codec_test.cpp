#include "server/replication/etcd/json_codec.h"

#include <algorithm>

#include <fmt/core.h>
#include <gtest/gtest.h>

namespace stillcached::replication::etcd {
namespace {

constexpr std::string_view kTransactionReply =
    R"({"header":{"revision":"2"},"succeeded":true,"responses":[{"response_put":{}},)"
    R"({"response_range":{"kvs":[{"key":"Zy9h","mod_revision":"2","lease":"9223372036854775807"},)"
    R"({"key":"Zy9i","value":"AP8=","mod_revision":"1"}],"count":"2"}}]})";

Request one_put() { return Transaction{.puts = {{"g/a", ""}}, .prefix = "g/"}; }

bool is_short_and_printable(const std::string& text) {
  return text.size() <= 120 &&
         std::ranges::all_of(text, [](char letter) { return letter >= ' ' && letter <= '~'; });
}

TEST(EtcdCodec, ARangeEndsAfterTheLastKeyWithThePrefix) {
  EXPECT_EQ(encode_request(Read{"g/"}).body, R"({"key":"Zy8=","range_end":"ZzA="})");
  EXPECT_EQ(encode_request(Read{"a\xff"}).body, R"({"key":"Yf8=","range_end":"Yg=="})");
  EXPECT_EQ(encode_request(Read{"\xff"}).body, R"({"key":"/w==","range_end":"AA=="})");
  EXPECT_EQ(encode_request(Read{""}).body, R"({"key":"AA==","range_end":"AA=="})");
}

TEST(EtcdCodec, ReadsKeysWithAllTheirBits) {
  const Reply reply = decode_reply(one_put(), 200, kTransactionReply).reply;
  EXPECT_TRUE(reply.has_succeeded);
  ASSERT_EQ(reply.keys.size(), 2);
  EXPECT_EQ(reply.keys[0].key, "g/a");
  EXPECT_EQ(reply.keys[0].modified, 2);
  EXPECT_EQ(reply.keys[0].lease, INT64_MAX);
  EXPECT_EQ(reply.keys[1].value, std::string("\0\xff", 2));
  EXPECT_EQ(reply.keys[1].lease, 0);
}

TEST(EtcdCodec, ALeaseThatHasEndedHasZeroSeconds) {
  for (const std::string_view seconds : {"", R"(,"TTL":"0")", R"(,"TTL":"-1")"}) {
    const Result result =
        decode_reply(RenewLease{5}, 200,
                     fmt::format("{{\"result\":{{\"header\":{{}},\"ID\":\"5\"{}}}}}\n", seconds));
    EXPECT_EQ(result.outcome, Outcome::answered);
    EXPECT_EQ(result.reply.seconds, 0);
  }
}

TEST(EtcdCodec, KnowsTheErrorsOfEachVersion) {
  const std::vector<std::tuple<unsigned, std::string_view, Outcome>> cases = {
      {503, R"({"error":"x","message":"etcdserver: no leader","code":14})", Outcome::not_executed},
      {503, R"({"message":"etcdserver: no leader","code":14})", Outcome::not_executed},
      {200, R"({"error":{"grpc_code":14,"message":"etcdserver: no leader"}})",
       Outcome::not_executed},
      {503, R"({"error":{"code":14,"message":"etcdserver: no leader"}})", Outcome::not_executed},
      {503, R"({"message":"etcdserver: leader changed","code":14})", Outcome::unknown},
      {401, R"({"message":"etcdserver: invalid auth token","code":16})", Outcome::needs_login},
      {400, R"({"message":"etcdserver: revision of auth store is old","code":3})",
       Outcome::needs_login},
      {403, R"({"message":"etcdserver: permission denied","code":7})", Outcome::refused}};
  for (const auto& [status, body, outcome] : cases) {
    const Result result = decode_reply(RenewLease{5}, status, body);
    EXPECT_EQ(result.outcome, outcome) << body;
    EXPECT_NE(result.reply.error, "");
  }
}

TEST(EtcdCodec, AReplyOfTheWrongShapeIsAnError) {
  const auto range = [](std::string_view keys, int count) {
    return fmt::format(R"({{"header":{{}},"kvs":[{}],"count":"{}"}})", keys, count);
  };
  const std::vector<std::pair<Request, std::string>> cases = {
      {Read{"g/"}, ""},
      {Read{"g/"}, "{}"},
      {Read{"g/"}, "[]"},
      {Read{"g/"}, std::string(100'000, '[')},
      {Read{"g/"}, R"({"header":{},"kvs":{}})"},
      {Read{"g/"}, range("", 1)},
      {Read{"g/"}, range(R"({"key":"Zy9h"})", 1)},
      {Read{"g/"}, range(R"({"key":"eHl6","mod_revision":"1"})", 1)},
      {Read{"g/"}, range(R"({"key":"Zy9h","mod_revision":"1x"})", 1)},
      {Read{"g/"}, range(R"({"key":"Zy9h","mod_revision":1.5})", 1)},
      {Read{"g/"}, range(R"({"key":"Zy9h","mod_revision":"9223372036854775808"})", 1)},
      {Read{"g/"}, range(R"({"key":"Zy9h","mod_revision":"1","value":"===="})", 1)},
      {Read{"g/"}, range(R"({"key":"Zy9h","mod_revision":"1","value":"AAA"})", 1)},
      {Read{"g/"},
       range(R"({"key":"Zy9i","mod_revision":"1"},{"key":"Zy9h","mod_revision":"1"})", 2)},
      {GrantLease{5}, R"({"header":{},"TTL":"5"})"},
      {GrantLease{5}, R"({"header":{},"ID":"5"})"},
      {GrantLease{5}, R"({"header":{},"ID":"5","TTL":"9223372036854775807"})"},
      {RenewLease{5}, R"({"result":{"header":{},"ID":"6","TTL":"5"}})"},
      {one_put(), R"({"header":{}})"},
      {one_put(), R"({"header":{},"succeeded":true,"responses":[{"response_range":{}}]})"}};
  for (const auto& [request, body] : cases) {
    const Result result = decode_reply(request, 200, body);
    EXPECT_EQ(result.outcome, Outcome::unknown) << body;
    EXPECT_EQ(result.reply.error, "the reply is not etcd's") << body;
  }
}

TEST(EtcdCodec, NoCutOrChangedByteGivesAPartOfTheKeys) {
  for (std::size_t place = 0; place < kTransactionReply.size(); ++place) {
    EXPECT_NE(decode_reply(one_put(), 200, kTransactionReply.substr(0, place)).reply.error, "");
    for (const char letter : {'\0', '"', '0', '=', 'x', '{', ']', '\xff'}) {
      std::string body(kTransactionReply);
      body[place] = letter;
      const Reply reply = decode_reply(one_put(), 200, body).reply;
      EXPECT_EQ(reply.keys.size(), reply.error.empty() ? 2 : 0) << body;
    }
  }
}

TEST(EtcdCodec, APeersMessageIsMadeFitForTheLog) {
  const std::string body =
      fmt::format(R"({{"code":2,"message":"a\n\u001b\u00e9{}"}})", std::string(5000, 'x'));
  const std::string error = decode_reply(Read{}, 500, body).reply.error;
  EXPECT_TRUE(error.starts_with("a????x") && is_short_and_printable(error)) << error;
}

TEST(EtcdCodec, ATokenMustFitInAHeader) {
  EXPECT_EQ(decode_login(200, R"({"header":{},"token":"abc.14"})").token, "abc.14");
  EXPECT_EQ(decode_login(200, R"({"header":{},"token":"a\r\nb"})").outcome, Outcome::unknown);
  EXPECT_EQ(decode_login(200, R"({"header":{}})").outcome, Outcome::unknown);
}

}  // namespace
}  // namespace stillcached::replication::etcd
