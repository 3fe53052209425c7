#pragma once

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "tests/server/etcd/loopback.h"

namespace stillcached::replication::etcd {

/// A server that answers each request with the next step of its script, and with silence once the
/// script has run out. It has no thread, and works only within `serve`.
class ScriptedPeer {
 public:
  struct Step {
    std::string bytes;
    bool closes = false;
  };

  ScriptedPeer() { CHECK(listen(port_.descriptor(), SOMAXCONN) == 0); }

  EtcdEndpoint endpoint() const { return port_.endpoint(); }

  void serve() {
    FileDescriptor client(accept4(port_.descriptor(), nullptr, nullptr, SOCK_NONBLOCK));
    if (client) connections_.push_back({.socket = std::move(client)});
    for (Connection& connection : connections_) {
      if (connection.socket) serve(connection);
    }
  }

  void close_connections() {
    for (Connection& connection : connections_) connection.socket = FileDescriptor();
  }

  std::size_t connection_count() const { return connections_.size(); }

  std::deque<Step> script;
  std::vector<std::string> requests;
  std::size_t bytes_per_write = std::string::npos;

 private:
  struct Connection {
    FileDescriptor socket;
    std::string input = {};
    Step output = {};
  };

  void serve(Connection& connection) {
    std::array<char, 4096> block{};
    const ssize_t received = recv(connection.socket.get(), block.data(), block.size(), 0);
    if (received > 0) connection.input.append(block.data(), received);
    // Each request ends with a JSON object, and is short enough to arrive in one piece.
    if (connection.input.ends_with('}')) {
      requests.push_back(std::exchange(connection.input, {}));
      if (script.empty()) return;
      connection.output = script.front();
      script.pop_front();
    }
    std::string& bytes = connection.output.bytes;
    const ssize_t sent = send(connection.socket.get(), bytes.data(),
                              std::min(bytes.size(), bytes_per_write), MSG_NOSIGNAL);
    if (sent > 0) bytes.erase(0, sent);
    if (bytes.empty() && connection.output.closes) connection.socket = FileDescriptor();
  }

  ReservedPort port_;
  std::vector<Connection> connections_;
};

}  // namespace stillcached::replication::etcd
