/// The client against a real etcd.
#include "server/replication/etcd/client.h"

#include <array>
#include <set>

#include "server/config/usage_error.h"
#include "tests/server/etcd/client_rig.h"
#include "tests/server/etcd/etcd_process.h"

namespace stillcached::replication::etcd {
namespace {

using namespace std::literals;

class RealEtcd : public ClientRig {
 protected:
  /// Asks again and again, since a member that starts or holds an election gives no answer.
  Reply first_answer(Client& client, const Request& request = Read{"g/"}) {
    const auto deadline = std::chrono::steady_clock::now() + kLongTimeout;
    Reply reply = ask(client, request, 2s);
    while (!reply.error.empty() && std::chrono::steady_clock::now() < deadline) {
      run_for(10ms);
      reply = ask(client, request, 2s);
    }
    EXPECT_EQ(reply.error, "");
    return reply;
  }

  void start_alone(Client& client) {
    etcd.start(etcd.listing());
    first_answer(client);
  }

  std::string error_with(const EtcdOptions& options) {
    Client client(io, options);
    return ask(client, Read{"g/"}).error;
  }

  EtcdProcess etcd;
  ScratchFolder folder;
};

TEST_F(RealEtcd, AKeyLivesAsLongAsItsLease) {
  Client client(io, {.endpoints = {etcd.endpoint()}});
  start_alone(client);
  const Reply grant = answer_to(client, GrantLease{100});
  EXPECT_EQ(grant.seconds, 100);
  const Transaction put = {.puts = {{"g/leader", "a", grant.lease}}, .prefix = "g/"};
  EXPECT_EQ(answer_to(client, put).keys.at(0).lease, grant.lease);

  const Reply renewal = answer_to(client, RenewLease{grant.lease});
  EXPECT_EQ(renewal.lease, grant.lease);
  EXPECT_EQ(renewal.seconds, 100);

  answer_to(client, RevokeLease{grant.lease});
  answer_to(client, RevokeLease{grant.lease});
  EXPECT_EQ(answer_to(client, RenewLease{grant.lease}).seconds, 0);
  EXPECT_EQ(ask(client, put).error, etcd.endpoint().url() + ": requested lease not found");
  EXPECT_TRUE(answer_to(client, Read{"g/"}).keys.empty());
}

TEST_F(RealEtcd, ATransactionChangesAllOrNothingAndThenReads) {
  Client client(io, {.endpoints = {etcd.endpoint()}});
  start_alone(client);
  const std::string binary = "\0\xff\"\n"s;
  const Transaction create = {.conditions = {{"g/a", 0}},
                              .puts = {{"g/b", ""}, {"g/a", binary}, {"g0", "outside"}},
                              .prefix = "g/"};
  const Reply created = answer_to(client, create);
  EXPECT_TRUE(created.has_succeeded);
  ASSERT_EQ(created.keys.size(), 2);
  EXPECT_EQ(created.keys[0].value, binary);
  EXPECT_EQ(created.keys[1].key, "g/b");
  const Revision revision = created.keys[0].modified;

  const Reply repeated = answer_to(client, create);
  EXPECT_FALSE(repeated.has_succeeded);
  EXPECT_EQ(repeated.keys.at(0).modified, revision);

  Transaction change = {.conditions = {{"g/a", revision}, {"g/b", revision + 1}},
                        .puts = {{"g/a", "new"}},
                        .deletions = {"g/b"},
                        .prefix = "g/"};
  EXPECT_FALSE(answer_to(client, change).has_succeeded);
  change.conditions[1].modified = revision;
  const Reply changed = answer_to(client, change);
  EXPECT_TRUE(changed.has_succeeded);
  ASSERT_EQ(changed.keys.size(), 1);
  EXPECT_EQ(changed.keys[0].value, "new");
  EXPECT_GT(changed.keys[0].modified, revision);
  EXPECT_EQ(answer_to(client, Read{""}).keys.size(), 2);
}

TEST_F(RealEtcd, OverlappingRequestsGetTheirOwnReplies) {
  Client client(io, {.endpoints = {etcd.endpoint()}});
  start_alone(client);
  std::set<LeaseId> leases;
  std::size_t answers = 0;
  for (std::int64_t seconds = 100; seconds < 100 + std::int64_t{Client::kMaxRequests}; ++seconds) {
    client.send(GrantLease{seconds}, kLongTimeout, [&, seconds](const Reply& grant) {
      leases.insert(grant.lease);
      client.send(RenewLease{grant.lease}, kLongTimeout, [&, seconds](const Reply& renewal) {
        EXPECT_EQ(renewal.seconds, seconds) << renewal.error;
        ++answers;
      });
    });
  }
  run_until([&] { return answers == Client::kMaxRequests; });
  EXPECT_EQ(leases.size(), Client::kMaxRequests);
}

TEST_F(RealEtcd, LogsInOnceThatIsRequiredAndAgainAfterARestart) {
  const std::vector endpoints = {etcd.endpoint()};
  Client client(io, {.endpoints = endpoints, .login_file = folder.write("good", "root:a\"b:c\n")});
  start_alone(client);
  ASSERT_TRUE(etcd.administer("auth/user/add", R"({"name":"root","password":"a\"b:c"})"));
  ASSERT_TRUE(etcd.administer("auth/role/add", R"({"name":"root"})"));
  ASSERT_TRUE(etcd.administer("auth/user/grant", R"({"user":"root","role":"root"})"));
  ASSERT_TRUE(etcd.administer("auth/enable", "{}"));
  EXPECT_TRUE(answer_to(client, Transaction{.puts = {{"g/a", "1"}}}).has_succeeded);

  const std::string url = etcd.endpoint().url();
  EXPECT_EQ(error_with({.endpoints = endpoints}), url + ": it requires a login; give --etcd-login");
  EXPECT_EQ(error_with({.endpoints = endpoints, .login_file = folder.write("bad", "root:other")}),
            url + ": wrong user or password in --etcd-login");

  // The old connection is dead and the old token unknown, and yet a transaction goes through.
  etcd.kill();
  Client witness(io, {.endpoints = endpoints, .login_file = folder.path("good")});
  start_alone(witness);
  EXPECT_EQ(answer_to(client, Transaction{.puts = {{"g/b", "2"}}}).keys.size(), 2);
}

TEST_F(RealEtcd, TlsChecksTheAuthorityAndTheHost) {
  const std::string authority = etcd.use_tls();
  Client client(io, {.endpoints = {etcd.endpoint()}, .authority_file = authority});
  start_alone(client);
  const LeaseId lease = answer_to(client, GrantLease{100}).lease;
  EXPECT_EQ(answer_to(client, RenewLease{lease}).seconds, 100);

  EtcdEndpoint other = etcd.endpoint();
  EXPECT_TRUE(mentions(error_with({.endpoints = {other}}), "certificate is not trusted"));
  EXPECT_TRUE(mentions(
      error_with({.endpoints = {other}, .authority_file = make_certificate(folder, "stranger")}),
      "certificate is not trusted"));
  other.host = "localhost";
  EXPECT_TRUE(mentions(error_with({.endpoints = {other}, .authority_file = authority}),
                       "hostname mismatch"));
  other.uses_tls = false;
  EXPECT_TRUE(mentions(error_with({.endpoints = {other}}), "https://"));
}

TEST_F(RealEtcd, ExplainsAWrongSchemeAndThePeerPort) {
  EtcdEndpoint endpoint = etcd.endpoint();
  endpoint.host = "localhost";
  Client client(io, {.endpoints = {endpoint}});
  start_alone(client);
  endpoint.uses_tls = true;
  EXPECT_TRUE(mentions(error_with({.endpoints = {endpoint}}), "may expect http://"));
  EXPECT_TRUE(mentions(error_with({.endpoints = {etcd.peer_endpoint()}}), "must be a client URL"));
}

TEST_F(RealEtcd, OutlivesOneMemberOfThreeAndFailsFastWithoutTwo) {
  std::array<EtcdProcess, 3> members;
  EtcdOptions options;
  for (EtcdProcess& member : members) {
    member.start(members[0].listing() + "," + members[1].listing() + "," + members[2].listing());
    options.endpoints.push_back(member.endpoint());
  }
  for (const EtcdEndpoint& endpoint : options.endpoints) {
    Client witness(io, {.endpoints = {endpoint}});
    first_answer(witness);
  }
  Client client(io, options);
  first_answer(client, Transaction{.puts = {{"g/a", "1"}}});
  members[0].pause();
  EXPECT_EQ(first_answer(client).keys.size(), 1);

  members[0].kill();
  members[1].kill();
  const std::string no_leader = members[2].endpoint().url() + ": the member has no leader";
  run_until([&] { return mentions(ask(client, Read{"g/"}, 200ms).error, no_leader); });
  EXPECT_TRUE(mentions(ask(client, Transaction{.puts = {{"g/a", "2"}}}).error, no_leader));
  EXPECT_TRUE(mentions(ask(client, RenewLease{1}).error, no_leader));
}

TEST_F(RealEtcd, FilesThatCannotBeUsedAreUsageErrors) {
  const std::vector<EtcdEndpoint> plain = {{.host = "127.0.0.1", .port = etcd.endpoint().port}};
  std::vector<EtcdEndpoint> tls = plain;
  tls[0].uses_tls = true;
  const std::string junk = folder.write("junk", "junk\n");
  for (const EtcdOptions& options : std::vector<EtcdOptions>{
           {.endpoints = plain, .login_file = folder.path("missing")},
           {.endpoints = plain, .login_file = junk},
           {.endpoints = tls, .authority_file = folder.path("missing")},
           {.endpoints = tls, .authority_file = junk},
           {.endpoints = plain, .authority_file = make_certificate(folder, "unused")}}) {
    EXPECT_THROW(Client(io, options), UsageError);
  }
}

}  // namespace
}  // namespace stillcached::replication::etcd
