/// The whole load generator, against a small server in this process.
#include "client/bench/bench.h"

#include <arpa/inet.h>
#include <sys/socket.h>

#include <array>
#include <functional>
#include <map>
#include <sstream>
#include <string>
#include <thread>

#include <gtest/gtest.h>

#include "client/base/descriptor.h"

namespace stillcached::client {
namespace {

/// One connection, as the server sees it. Reads give nothing once the client has left.
class Peer {
 public:
  explicit Peer(int descriptor) : socket_(descriptor) {}

  std::string read_line() {
    while (input_.find('\n') == std::string::npos && read_more()) {
    }
    return read(input_.find('\n') + 1);
  }

  std::string read(std::size_t bytes) {
    while (input_.size() < bytes && read_more()) {
    }
    std::string taken = input_.substr(0, bytes);
    input_.erase(0, bytes);
    return taken;
  }

  void write(const std::string& bytes) {
    send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  }

 private:
  bool read_more() {
    std::array<char, 1 << 16> room;
    const ssize_t bytes = recv(socket_.get(), room.data(), room.size(), 0);
    if (bytes > 0) input_.append(room.data(), bytes);
    return bytes > 0;
  }

  Descriptor socket_;
  std::string input_;
};

class Bench : public ::testing::Test {
 protected:
  /// Binds a free loopback port, which refuses connections until `serve` is called.
  void SetUp() override {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t bytes = sizeof(address);
    ASSERT_EQ(bind(listener_.get(), reinterpret_cast<sockaddr*>(&address), bytes), 0);
    ASSERT_EQ(getsockname(listener_.get(), reinterpret_cast<sockaddr*>(&address), &bytes), 0);
    server_.address = {"127.0.0.1", ntohs(address.sin_port)};
  }

  void TearDown() override { shutdown(listener_.get(), SHUT_RDWR); }

  /// Serves one connection after another.
  void serve(const std::function<void(Peer&)>& converse) {
    ASSERT_EQ(listen(listener_.get(), 4), 0);
    thread_ = std::jthread([this, converse] {
      for (int accepted = 0; (accepted = accept(listener_.get(), nullptr, nullptr)) >= 0;) {
        Peer peer(accepted);
        converse(peer);
      }
    });
  }

  void serve_a_cache() {
    serve([items = std::map<std::string, std::string>()](Peer& peer) mutable {
      for (std::string line; !(line = peer.read_line()).empty();) {
        std::istringstream words(line.substr(4));
        std::string key;
        if (line.starts_with("set")) {
          words >> key;
          const std::string size = line.substr(line.rfind(' '));
          items[key] = "VALUE " + key + " 0";
          items[key] += size + peer.read(std::stoul(size) + 2);
          peer.write("STORED\r\n");
          continue;
        }
        std::string reply;
        while (words >> key) reply += items[key];
        peer.write(reply + "END\r\n");
      }
    });
  }

  std::string failure() const {
    try {
      run_bench(server_, options_);
    } catch (const std::exception& error) {
      return error.what();
    }
    return "none";
  }

  BenchOptions options_ = {.workload = {.connections = 1, .key_count = 50, .set_share = 0},
                           .length = {.operations = 100}};
  Endpoint server_;

 private:
  Descriptor listener_{socket(AF_INET, SOCK_STREAM, 0)};
  std::jthread thread_;
};

TEST_F(Bench, CountsNeitherTheLoadNorTheWarmUp) {
  serve_a_cache();
  options_.load = true;
  options_.warm_up_operations = 20;
  options_.workload.keys_per_get = 8;
  const Results results = run_bench(server_, options_);
  EXPECT_EQ(results.hits, 100U);
  EXPECT_EQ(results.operations(), 100U);
  EXPECT_EQ(results.round_latencies.count(), 13U);
}

TEST_F(Bench, SetsEachKeyThatItMissed) {
  serve_a_cache();
  options_.workload.distribution = KeyDistribution::sequential;
  options_.workload.set_after_miss = true;
  options_.workload.keys_per_get = 25;
  const Results results = run_bench(server_, options_);
  EXPECT_EQ(results.misses, 50U);
  EXPECT_EQ(results.sets, 50U);
  EXPECT_EQ(results.hits, 50U);
  EXPECT_NE(
      results.to_json().find(R"("hits": 50, "misses": 50, "missed_bytes": 1600, "sets": 50,)"),
      std::string::npos);
}

TEST_F(Bench, ReadsWhileItSendsARoundThatNoSocketBufferHolds) {
  serve_a_cache();
  options_.load = true;
  options_.workload.key_count = 2;
  options_.workload.value_bytes = 1'000'003;
  options_.workload.pipeline_depth = 40;
  options_.workload.set_share = 0.5;
  options_.length.operations = 40;
  const Results results = run_bench(server_, options_);
  EXPECT_GT(results.hits, 10U);
  EXPECT_GT(results.sets, 10U);
  EXPECT_EQ(results.misses, 0U);
}

TEST_F(Bench, EndsWhenItsTimeIsUp) {
  serve_a_cache();
  options_.length = {.seconds = 0.02};
  EXPECT_GT(run_bench(server_, options_).misses, 0U);
}

TEST_F(Bench, ReportsARefusedConnection) {
  EXPECT_EQ(failure(), "cannot connect to " + server_.address.to_string() +
                           ": Connection refused; check that the server runs, and --server");
}

TEST_F(Bench, ReportsAClosedConnection) {
  serve([](Peer& peer) { peer.read_line(); });
  EXPECT_EQ(failure(), server_.address.to_string() + " closed the connection");
}

TEST_F(Bench, ReportsAnErrorReply) {
  serve([](Peer& peer) {
    while (!peer.read_line().empty()) peer.write("SERVER_ERROR \a\r\n");
  });
  EXPECT_EQ(failure(), server_.address.to_string() + R"( answered a get with "SERVER_ERROR \x07")");
}

TEST_F(Bench, ToleratesAFullServerOnlyIfAsked) {
  serve([](Peer& peer) {
    while (!peer.read_line().empty() && peer.read(2) == "\r\n") {
      peer.write("SERVER_ERROR out of memory storing object\r\n");
    }
  });
  options_.workload.set_share = 1;
  options_.workload.value_bytes = 0;
  EXPECT_TRUE(failure().starts_with(server_.address.to_string() + " answered a set with"));
  options_.workload.allow_full = true;
  EXPECT_EQ(run_bench(server_, options_).refused_sets, 100U);
}

TEST_F(Bench, ReportsASilentServer) {
  serve([](Peer& peer) { peer.read(1000); });
  server_.timeout = std::chrono::milliseconds(50);
  EXPECT_TRUE(failure().starts_with(server_.address.to_string() + " did not answer within 0.05 s"));
}

TEST_F(Bench, RefusesToLogInWithResp) {
  options_.workload.protocol = BenchProtocol::resp;
  server_.login = Login{"user", "password"};
  EXPECT_THROW(run_bench(server_, options_), std::invalid_argument);
}

TEST_F(Bench, RefusesALoadThatNeedsTooMuchMemory) {
  options_.workload = {.value_bytes = 1 << 20, .pipeline_depth = 1000};
  EXPECT_TRUE(failure().starts_with("this load needs more than 4 GiB"));
}

}  // namespace
}  // namespace stillcached::client
