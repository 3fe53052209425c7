/// Requests and replies in the format of etcd's v3 JSON gateway. Replies are untrusted input.
#pragma once

#include <string>
#include <string_view>

#include "server/config/login_file.h"
#include "server/replication/coordination/etcd_messages.h"

namespace stillcached::replication::etcd {

struct HttpPost {
  std::string_view path;
  std::string body;
};

enum class Outcome {
  answered,
  refused,      ///< by the cluster, so another member would refuse too
  needs_login,  ///< not executed, since the token is missing or no longer valid
  not_executed,
  unknown,  ///< the member failed, and the request may or may not take effect
};

/// Unless the outcome is `answered`, `reply.error` has the cause, short and printable.
struct Result {
  Outcome outcome = Outcome::answered;
  Reply reply = {};
  std::string token = {};  ///< of a login; empty if the cluster requires none
};

Result failure(Outcome outcome, std::string cause);

HttpPost encode_request(const Request& request);
Result decode_reply(const Request& request, unsigned http_status, std::string_view body);

HttpPost encode_login(const PlainLogin& login);
Result decode_login(unsigned http_status, std::string_view body);

}  // namespace stillcached::replication::etcd
