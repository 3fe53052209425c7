#include "server/replication/etcd/attempt.h"

#include <utility>

namespace stillcached::replication::etcd {

bool is_safe_to_repeat(const Request& request) {
  const auto* transaction = std::get_if<Transaction>(&request);
  return transaction == nullptr || (transaction->puts.empty() && transaction->deletions.empty());
}

Attempt::Attempt(Member& member, const std::optional<PlainLogin>& login, const Request& request)
    : member_(member), login_(login), request_(request), token_(member.token()) {}

Attempt::~Attempt() {
  if (connection_) connection_->close();
}

void Attempt::start(Callback done) {
  done_ = std::move(done);
  connection_ = member_.take_idle_connection();
  if (!connection_) return connect();
  uses_kept_connection_ = true;
  proceed();
}

void Attempt::connect() {
  uses_kept_connection_ = false;
  connection_ = member_.connect([this](const std::string& error) {
    if (!error.empty()) return on_broken(error);
    proceed();
  });
}

void Attempt::proceed() {
  if (login_ && !token_) return post(encode_login(*login_), "", &Attempt::on_login_reply);
  has_sent_ = true;
  post(encode_request(request_), token_.value_or(""), &Attempt::on_reply);
}

void Attempt::post(const HttpPost& message, std::string_view token, void (Attempt::*on_success)()) {
  connection_->post(message, token, [this, on_success](const std::string& error) {
    if (!error.empty()) return on_broken(error);
    (this->*on_success)();
  });
}

void Attempt::on_login_reply() {
  Result result = decode_login(connection_->status(), connection_->body());
  if (result.outcome != Outcome::answered) {
    if (result.outcome != Outcome::refused) result.outcome = Outcome::not_executed;
    return finish(std::move(result));
  }
  has_logged_in_ = true;
  token_ = std::move(result.token);
  member_.set_token(token_);
  if (!connection_->is_reusable()) return connect();
  proceed();
}

void Attempt::on_reply() {
  Result result = decode_reply(request_, connection_->status(), connection_->body());
  if (result.outcome != Outcome::needs_login) return finish(std::move(result));
  if (!login_) return finish(failure(Outcome::refused, "it requires a login; give --etcd-login"));
  has_sent_ = false;
  if (member_.token() == token_) member_.set_token(std::nullopt);
  if (has_logged_in_) return finish(failure(Outcome::not_executed, result.reply.error));
  token_.reset();
  if (!connection_->is_reusable()) return connect();
  proceed();
}

void Attempt::on_broken(const std::string& error) {
  member_.close_idle_connections();
  if (uses_kept_connection_ && (!has_sent_ || is_safe_to_repeat(request_))) return connect();
  connection_.reset();
  finish(failure(has_sent_ ? Outcome::unknown : Outcome::not_executed, error));
}

void Attempt::finish(Result result) {
  if (connection_) member_.give_back(std::move(connection_));
  std::exchange(done_, nullptr)(std::move(result));
}

}  // namespace stillcached::replication::etcd
