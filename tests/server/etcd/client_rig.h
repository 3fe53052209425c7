#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <gtest/gtest.h>

#include "core/base/check.h"
#include "server/replication/etcd/client.h"

namespace stillcached::replication::etcd {

/// Only turns a hang into a failure.
inline constexpr std::chrono::seconds kLongTimeout{60};

inline testing::AssertionResult mentions(const std::string& text, std::string_view part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << text << "' lacks '" << part << "'";
}

/// Runs an io_context on the test's own thread, for as long as the test waits for something.
class ClientRig : public testing::Test {
 protected:
  void run_until(const std::function<bool()>& condition) {
    const auto deadline = std::chrono::steady_clock::now() + 2 * kLongTimeout;
    while (!condition()) {
      CHECK(std::chrono::steady_clock::now() < deadline);
      for (const auto& chore : chores) chore();
      io.run_one_for(std::chrono::milliseconds(1));
    }
  }

  void run_for(std::chrono::milliseconds time) {
    const auto end = std::chrono::steady_clock::now() + time;
    run_until([&] { return std::chrono::steady_clock::now() >= end; });
  }

  Reply ask(Client& client, const Request& request,
            std::chrono::milliseconds timeout = kLongTimeout) {
    std::optional<Reply> answer;
    client.send(request, timeout, [&](const Reply& reply) {
      EXPECT_FALSE(answer);
      answer = reply;
    });
    EXPECT_FALSE(answer);
    run_until([&] { return answer.has_value(); });
    return *answer;
  }

  Reply answer_to(Client& client, const Request& request) {
    Reply reply = ask(client, request);
    EXPECT_EQ(reply.error, "");
    return reply;
  }

  boost::asio::io_context io{1};
  std::vector<std::function<void()>> chores;  ///< run between the handlers of `io`

 private:
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work_{io.get_executor()};
};

}  // namespace stillcached::replication::etcd
