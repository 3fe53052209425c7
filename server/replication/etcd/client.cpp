#include "server/replication/etcd/client.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <algorithm>
#include <cerrno>
#include <deque>
#include <fstream>
#include <map>
#include <set>
#include <system_error>
#include <utility>

#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <fmt/core.h>

#include "core/base/check.h"
#include "server/config/usage_error.h"
#include "server/replication/etcd/attempt.h"

namespace stillcached::replication::etcd {
namespace {

namespace ssl = boost::asio::ssl;

std::unique_ptr<ssl::context> new_tls_context(const EtcdOptions& options) {
  const auto& file = options.authority_file;
  if (std::ranges::none_of(options.endpoints, &EtcdEndpoint::uses_tls)) {
    if (file) throw UsageError("--etcd-ca is for TLS, but no URL of --etcd starts with https://");
    return nullptr;
  }
  auto context = std::make_unique<ssl::context>(ssl::context::tls_client);
  SSL_CTX_set_min_proto_version(context->native_handle(), TLS1_2_VERSION);
  context->set_verify_mode(ssl::verify_peer);
  if (!file) {
    context->set_default_verify_paths();
  } else if (!std::ifstream(*file)) {
    const std::string cause = std::generic_category().message(errno);
    throw UsageError(fmt::format("cannot read {} of --etcd-ca: {}", file->string(), cause));
  } else if (SSL_CTX_load_verify_file(context->native_handle(), file->c_str()) != 1) {
    ERR_clear_error();
    throw UsageError(fmt::format("{} of --etcd-ca has no certificate in PEM", file->string()));
  }
  return context;
}

}  // namespace

class Client::Cluster : public std::enable_shared_from_this<Cluster> {
 public:
  Cluster(boost::asio::io_context& io, const EtcdOptions& options)
      : io_(io), tls_(new_tls_context(options)) {
    CHECK(!options.endpoints.empty());
    if (options.login_file) login_ = read_first_login(*options.login_file);
    for (const EtcdEndpoint& endpoint : options.endpoints) {
      members_.emplace_back(io, endpoint, tls_.get());
    }
  }

  void send(const Request& request, std::chrono::milliseconds timeout, Callback done);

 private:
  class Call;

  void avoid(std::size_t member) {
    if (preferred_ == member) preferred_ = (member + 1) % members_.size();
  }

  boost::asio::io_context& io_;
  const std::unique_ptr<ssl::context> tls_;
  std::optional<PlainLogin> login_;
  std::deque<Member> members_;
  std::size_t preferred_ = 0;
  std::set<std::shared_ptr<Call>> calls_;  ///< their only owner
};

/// One request, from `send` to its callback.
///
/// A slow attempt at a request that is safe to repeat goes on beside the next one, and the first
/// answer counts. So a cluster in which every member is slow still has the whole timeout.
class Client::Cluster::Call : public std::enable_shared_from_this<Call> {
 public:
  Call(Cluster& cluster, Request request, std::chrono::milliseconds timeout, Callback done)
      : cluster_(cluster),
        request_(std::move(request)),
        timeout_(timeout),
        done_(std::move(done)),
        deadline_(cluster.io_),
        share_(cluster.io_) {}

  void start() {
    const std::size_t count = cluster_.members_.size();
    for (std::size_t step = 0; step < count; ++step) {
      untried_.push_back((cluster_.preferred_ + step) % count);
    }
    deadline_.expires_after(timeout_);
    deadline_.async_wait([weak = weak_from_this()](const boost::system::error_code&) {
      if (Call* call = weak.lock().get()) call->on_deadline();
    });
    try_next_member();
  }

 private:
  struct Running {
    std::size_t member;
    std::unique_ptr<Attempt> attempt;
  };

  void try_next_member() {
    const std::size_t member = untried_.front();
    untried_.pop_front();
    const std::size_t number = ++attempt_count_;
    auto attempt = std::make_unique<Attempt>(cluster_.members_[member], cluster_.login_, request_);
    attempt->start([this, number](Result result) { on_result(number, std::move(result)); });
    running_[number] = {member, std::move(attempt)};

    // The extra share is for a new connection to the first member.
    share_.expires_after(timeout_ / (cluster_.members_.size() + 1));
    share_.async_wait([weak = weak_from_this(), number](const boost::system::error_code&) {
      Call* call = weak.lock().get();
      if (call != nullptr && call->attempt_count_ == number) call->on_slow(number);
    });
  }

  void on_slow(std::size_t number) {
    if (!running_.contains(number)) return;
    const auto& [member, attempt] = running_.at(number);
    const bool may_repeat = is_safe_to_repeat(request_);
    if (attempt->has_sent() && !may_repeat) return;
    if (attempt->uses_kept_connection()) {
      cluster_.members_[member].close_idle_connections();
      untried_.push_back(member);
    }
    if (untried_.empty()) return;
    note_silence(running_.at(number));
    if (!may_repeat) running_.erase(number);
    try_next_member();
  }

  void on_result(std::size_t number, Result result) {
    const std::size_t member = running_.at(number).member;
    running_.erase(number);
    if (result.outcome == Outcome::answered) {
      cluster_.preferred_ = member;
      return finish(result.reply);
    }
    // Only a refusal's own cause matters, whatever other members did before.
    if (result.outcome == Outcome::refused) causes_.clear();
    causes_[member] = std::move(result.reply.error);
    if (result.outcome == Outcome::refused) return fail();
    cluster_.avoid(member);
    if (result.outcome == Outcome::unknown && !is_safe_to_repeat(request_)) return fail();
    if (!untried_.empty()) return try_next_member();
    if (running_.empty()) fail();
  }

  void on_deadline() {
    for (const auto& [number, running] : running_) {
      note_silence(running);
      cluster_.members_[running.member].close_idle_connections();
    }
    fail();
  }

  void note_silence(const Running& running) {
    cluster_.avoid(running.member);
    causes_[running.member] =
        running.attempt->is_resolving() ? "the name was not resolved in time" : "no reply in time";
  }

  /// The causes are in the order of --etcd, so that the same trouble gives the same text.
  void fail() {
    constexpr std::size_t kMaxCauses = 3;
    std::string error;
    std::size_t count = 0;
    for (const auto& [member, cause] : causes_) {
      if (++count > kMaxCauses) break;
      error +=
          fmt::format("{}{}: {}", count > 1 ? "; " : "", cluster_.members_[member].url(), cause);
    }
    if (count > kMaxCauses) error += fmt::format("; and {} more", causes_.size() - kMaxCauses);
    finish({.error = std::move(error)});
  }

  /// Destroys this object before the callback runs, since that may destroy the cluster.
  void finish(const Reply& reply) {
    const Callback done = std::move(done_);
    cluster_.calls_.erase(shared_from_this());
    done(reply);
  }

  Cluster& cluster_;
  const Request request_;
  const std::chrono::milliseconds timeout_;
  Callback done_;
  boost::asio::steady_timer deadline_;
  boost::asio::steady_timer share_;  ///< ends the latest attempt's share of the timeout
  std::deque<std::size_t> untried_;
  std::size_t attempt_count_ = 0;
  std::map<std::size_t, Running> running_;     ///< by the number of the attempt
  std::map<std::size_t, std::string> causes_;  ///< by member
};

void Client::Cluster::send(const Request& request, std::chrono::milliseconds timeout,
                           Callback done) {
  if (calls_.size() < kMaxRequests) {
    const auto call = std::make_shared<Call>(*this, request, timeout, std::move(done));
    calls_.insert(call);
    return call->start();
  }
  const Reply reply = {.error = fmt::format("{}: {} requests are unanswered already",
                                            members_[preferred_].url(), kMaxRequests)};
  boost::asio::post(io_, [weak = weak_from_this(), reply, done = std::move(done)] {
    if (!weak.expired()) done(reply);
  });
}

Client::Client(boost::asio::io_context& io, const EtcdOptions& options)
    : cluster_(std::make_shared<Cluster>(io, options)) {}

Client::~Client() = default;

void Client::send(const Request& request, std::chrono::milliseconds timeout, Callback done) {
  cluster_->send(request, timeout, std::move(done));
}

}  // namespace stillcached::replication::etcd
