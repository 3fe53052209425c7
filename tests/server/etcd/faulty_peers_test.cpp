/// The client against peers that hang, close, or are not etcd.
#include <memory>

#include <fmt/core.h>

#include "tests/server/etcd/client_rig.h"
#include "tests/server/etcd/etcd_process.h"
#include "tests/server/etcd/scripted_peer.h"

namespace stillcached::replication::etcd {
namespace {

using namespace std::literals;
using Step = ScriptedPeer::Step;

Step http_step(unsigned status, std::string_view body) {
  return {fmt::format("HTTP/1.1 {} X\r\nContent-Length: {}\r\n\r\n{}", status, body.size(), body)};
}

Step error_step(int code, std::string_view message) {
  return http_step(500, fmt::format(R"({{"code":{},"message":"etcdserver: {}"}})", code, message));
}

Step read_step() { return http_step(200, R"({"header":{}})"); }

Step write_step() {
  return http_step(200, R"({"header":{},"succeeded":true,"responses":[{},{"response_range":{}}]})");
}

Step closing_step() { return {.bytes = "", .closes = true}; }

class FaultyPeers : public ClientRig {
 protected:
  FaultyPeers() {
    chores.emplace_back([this] { first.serve(); });
    chores.emplace_back([this] { second.serve(); });
  }

  const Request read = Read{"g/"};
  const Request write = Transaction{.puts = {{"g/a", "1"}}};
  ScriptedPeer first;
  ScriptedPeer second;
  Client of_first{io, {.endpoints = {first.endpoint()}}};
  Client of_both{io, {.endpoints = {first.endpoint(), second.endpoint()}}};
};

TEST_F(FaultyPeers, AConnectionIsKeptUntilThePeerClosesIt) {
  first.script = {read_step(), write_step(), write_step()};
  answer_to(of_first, read);
  answer_to(of_first, write);
  EXPECT_EQ(first.connection_count(), 1);
  first.close_connections();
  run_for(20ms);
  answer_to(of_first, write);
  EXPECT_EQ(first.connection_count(), 2);
}

TEST_F(FaultyPeers, OnlyASafeRequestIsRepeatedWhenAKeptConnectionBreaks) {
  first.script = {read_step(), closing_step(), read_step(), closing_step(), write_step()};
  answer_to(of_first, read);
  answer_to(of_first, read);
  EXPECT_TRUE(mentions(ask(of_first, write).error, "closed the connection"));
  EXPECT_EQ(first.requests.size(), 4);
}

TEST_F(FaultyPeers, AKeptConnectionThatHasGoneSilentIsReplaced) {
  first.script = {read_step(), Step(), read_step()};
  answer_to(of_first, read);
  EXPECT_EQ(ask(of_first, read, 1s).error, "");
  EXPECT_EQ(first.connection_count(), 2);
}

TEST_F(FaultyPeers, AReadMovesOnFromASilentMemberAndStaysWithTheNext) {
  second.script = {read_step(), write_step()};
  EXPECT_EQ(ask(of_both, read, 1s).error, "");
  answer_to(of_both, write);
  EXPECT_EQ(first.requests.size(), 1);
}

TEST_F(FaultyPeers, ASlowMemberMayStillAnswerAfterTheNextWasAsked) {
  chores.erase(chores.begin());
  chores.emplace_back([this] {
    if (!second.requests.empty()) first.serve();
  });
  first.script = {read_step()};
  EXPECT_EQ(ask(of_both, read, 1s).error, "");
  EXPECT_EQ(second.requests.size(), 1);
}

TEST_F(FaultyPeers, AWriteThatMayHaveArrivedIsNeverRepeated) {
  for (const Step& step : {Step(), closing_step(), error_step(14, "request timed out")}) {
    Client client(io, {.endpoints = {first.endpoint(), second.endpoint()}});
    first.script = {step};
    second.script = {write_step()};
    EXPECT_TRUE(mentions(ask(client, write, 900ms).error, first.endpoint().url()));
    EXPECT_EQ(second.script.size(), 1);
    answer_to(client, write);
  }
  EXPECT_EQ(first.requests.size(), 3);
}

TEST_F(FaultyPeers, AWriteThatCannotHaveBeenExecutedMovesOn) {
  const ReservedPort closed;
  ScriptedPeer silent;
  EtcdEndpoint never_shakes_hands = silent.endpoint();
  never_shakes_hands.uses_tls = true;
  Client client(io, {.endpoints = {closed.endpoint(), never_shakes_hands, first.endpoint(),
                                   second.endpoint()}});
  first.script = {error_step(14, "no leader")};
  second.script = {write_step()};
  EXPECT_TRUE(ask(client, write, 2s).has_succeeded);
  EXPECT_TRUE(mentions(first.requests.at(0), "Grpc-Metadata-hasleader: true\r\n"));
}

TEST_F(FaultyPeers, ARefusalIsFinal) {
  first.script = {error_step(7, "permission denied")};
  EXPECT_EQ(ask(of_both, read).error, first.endpoint().url() + ": permission denied");
  EXPECT_EQ(second.connection_count(), 0);
}

TEST_F(FaultyPeers, TheErrorNamesEachMemberAndItsCause) {
  const ReservedPort closed;
  Client client(io, {.endpoints = {first.endpoint(), closed.endpoint()}});
  const std::string expected =
      fmt::format("{}: no reply in time; {}: cannot connect: Connection refused",
                  first.endpoint().url(), closed.endpoint().url());
  const auto start = std::chrono::steady_clock::now();
  EXPECT_EQ(ask(client, read, 300ms).error, expected);
  EXPECT_GE(std::chrono::steady_clock::now() - start, 300ms);
  EXPECT_EQ(ask(client, read, 300ms).error, expected);
}

TEST_F(FaultyPeers, ATokenIsRenewedOnceForEachRequest) {
  const ScratchFolder folder;
  Client client(io, {.endpoints = {first.endpoint()}, .login_file = folder.write("login", "u:p")});
  const Step old_token = http_step(200, R"({"header":{},"token":"old"})");
  const Step new_token = http_step(200, R"({"header":{},"token":"new"})");
  const Step rejection = error_step(16, "invalid auth token");
  first.script = {old_token, read_step(), rejection, new_token, write_step(),
                  rejection, new_token,   rejection, new_token};
  answer_to(client, read);
  answer_to(client, write);
  EXPECT_TRUE(mentions(first.requests.at(2), "Authorization: old\r\n"));
  EXPECT_TRUE(mentions(first.requests.at(4), "Authorization: new\r\n"));
  EXPECT_TRUE(mentions(ask(client, write).error, "invalid auth token"));
  EXPECT_EQ(first.script.size(), 1);
}

TEST_F(FaultyPeers, APeerThatIsNotEtcdIsNamedAtOnce) {
  const std::string chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
  const std::vector<std::pair<Step, std::string_view>> cases = {
      {{"ERROR\r\n"}, "not HTTP"},
      {{"HTTP/9\x01 what\r\n\r\n"}, "not valid HTTP"},
      {http_step(200, "<html>"), "not etcd's"},
      {http_step(502, "Bad Gateway"), "HTTP status 502"},
      {{"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n{", true}, "in the middle of a reply"},
      {{"HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n{"}, "longer than"},
      {{"HTTP/1.1 200 OK\r\n\r\n" + std::string(2 << 20, ' ')}, "longer than"},
      {{chunked + "1;" + std::string(2 << 20, 'x')}, "longer than"},
      {{"HTTP/1.1 200 OK\r\nX: " + std::string(2 << 20, 'x')}, "not valid HTTP"}};
  for (const auto& [step, cause] : cases) {
    Client client(io, {.endpoints = {first.endpoint()}});
    first.script = {step};
    EXPECT_TRUE(mentions(ask(client, read).error, cause));
  }
}

TEST_F(FaultyPeers, AReplyMayComeByteByByteInAnyFraming) {
  first.bytes_per_write = 1;
  first.script = {read_step(),
                  {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
                   "3\r\n{\"h\r\na\r\neader\":{}}\r\n0\r\nTrailing: field\r\n\r\n"},
                  {"HTTP/1.0 200 OK\r\n\r\n{\"header\":{}}", true}};
  while (!first.script.empty()) answer_to(of_first, read);
  EXPECT_EQ(first.requests.size(), 3);
}

TEST_F(FaultyPeers, ARequestBeyondTheLimitFailsAtOnce) {
  for (std::size_t count = 0; count < Client::kMaxRequests; ++count) {
    of_first.send(read, kLongTimeout, [](const Reply&) { FAIL(); });
  }
  EXPECT_TRUE(mentions(ask(of_first, read).error, "unanswered already"));
}

TEST_F(FaultyPeers, NoCallbackRunsOnceACallbackHasDestroyedTheClient) {
  auto client = std::make_unique<Client>(io, EtcdOptions{.endpoints = {first.endpoint()}});
  first.script.assign(Client::kMaxRequests, read_step());
  int callbacks = 0;
  for (const std::size_t count : {Client::kMaxRequests, Client::kMaxRequests + 2}) {
    for (std::size_t number = 0; number < count; ++number) {
      client->send(read, 50ms, [&](const Reply&) {
        ++callbacks;
        client.reset();
      });
    }
    run_for(100ms);
    client = std::make_unique<Client>(io, EtcdOptions{.endpoints = {first.endpoint()}});
  }
  EXPECT_EQ(callbacks, 2);
}

}  // namespace
}  // namespace stillcached::replication::etcd
