#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "server/config/login_file.h"
#include "server/replication/etcd/http_connection.h"
#include "server/replication/etcd/json_codec.h"
#include "server/replication/etcd/member.h"

namespace stillcached::replication::etcd {

/// Whether it does no harm if etcd executes `request` twice. A lease that was granted in vain has
/// no keys, and expires. A transaction that was repeated would fail on its own changes.
bool is_safe_to_repeat(const Request& request);

/// One request to one member: connects, logs in if need be, sends, and decodes the reply. It renews
/// a token that was rejected, and replaces a kept connection that was dead, once each.
///
/// It has no deadline. Destroying it cancels it, which its callback may do too.
class Attempt {
 public:
  /// The outcome is never `needs_login`.
  using Callback = std::function<void(Result)>;

  /// The references must outlive this object.
  Attempt(Member& member, const std::optional<PlainLogin>& login, const Request& request);
  Attempt(const Attempt&) = delete;
  Attempt& operator=(const Attempt&) = delete;
  ~Attempt();

  /// Calls `done` later, never from within this call.
  void start(Callback done);

  /// Whether the member may have received the request.
  bool has_sent() const { return has_sent_; }
  bool uses_kept_connection() const { return uses_kept_connection_; }
  bool is_resolving() const { return connection_->is_resolving(); }

 private:
  void connect();
  void proceed();
  void on_login_reply();
  void on_reply();
  void on_broken(const std::string& error);
  void post(const HttpPost& message, std::string_view token, void (Attempt::*on_success)());
  void finish(Result result);

  Member& member_;
  const std::optional<PlainLogin>& login_;
  const Request& request_;
  Callback done_;
  std::shared_ptr<HttpConnection> connection_;
  std::optional<std::string> token_;
  bool uses_kept_connection_ = false;
  bool has_logged_in_ = false;
  bool has_sent_ = false;
};

}  // namespace stillcached::replication::etcd
