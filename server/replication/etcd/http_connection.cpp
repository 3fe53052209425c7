#include "server/replication/etcd/http_connection.h"

#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>

#include <utility>

#include <boost/asio/connect.hpp>
#include <boost/asio/write.hpp>
#include <fmt/core.h>

namespace stillcached::replication::etcd {
namespace {

using boost::system::error_code;

/// Makes the handshake fail unless the peer's certificate is for `host`.
bool require_host(SSL* connection, std::string host) {
  X509_VERIFY_PARAM* checks = SSL_get0_param(connection);
  if (X509_VERIFY_PARAM_set1_ip_asc(checks, host.substr(0, host.find('%')).c_str()) == 1) {
    return true;
  }
  if (host.size() > 1 && host.ends_with('.')) host.pop_back();
  X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  return X509_VERIFY_PARAM_set1_host(checks, host.data(), host.size()) == 1 &&
         SSL_set_tlsext_host_name(connection, host.c_str()) == 1;
}

/// Beast waits for the end of the headers before it judges, which a peer may never send.
bool may_start_http(std::string_view received) {
  constexpr std::string_view kStart = "HTTP/";
  return kStart.starts_with(received.substr(0, kStart.size()));
}

}  // namespace

HttpConnection::HttpConnection(boost::asio::io_context& io, EtcdEndpoint endpoint,
                               boost::asio::ssl::context* tls)
    : endpoint_(std::move(endpoint)), socket_(io) {
  if (endpoint_.uses_tls) tls_.emplace(socket_, *tls);
}

void HttpConnection::open(Resolver& resolver, Callback done) {
  done_ = std::move(done);
  on_resolved_ = std::make_shared<Resolver::Callback>(
      [this](const Addresses& addresses) { shared_from_this()->connect(addresses); });
  resolver.resolve(on_resolved_);
}

void HttpConnection::post(const HttpPost& request, std::string_view token, Callback done) {
  done_ = std::move(done);
  // With hasleader, a member that has lost its leader refuses at once, and does not wait for one.
  output_ = fmt::format(
      "POST {} HTTP/1.1\r\nHost: {}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n"
      "Grpc-Metadata-hasleader: true\r\n{}\r\n{}",
      request.path, endpoint_.authority(), request.body.size(),
      token.empty() ? "" : fmt::format("Authorization: {}\r\n", token), request.body);
  reply_bytes_ = 0;
  parser_.emplace();
  parser_->body_limit(kMaxReplyBytes);
  const boost::asio::const_buffer bytes(output_.data(), output_.size());
  if (tls_) {
    boost::asio::async_write(*tls_, bytes, then(&HttpConnection::on_written));
  } else {
    boost::asio::async_write(socket_, bytes, then(&HttpConnection::on_written));
  }
}

bool HttpConnection::is_reusable() {
  pollfd events = {.fd = socket_.native_handle(), .events = POLLIN, .revents = 0};
  return socket_.is_open() && parser_->keep_alive() && unparsed_.empty() &&
         poll(&events, 1, 0) == 0;
}

void HttpConnection::close() {
  done_ = nullptr;
  on_resolved_.reset();
  error_code ignored;
  ignored = socket_.close(ignored);
}

HttpConnection::Step HttpConnection::then(void (HttpConnection::*next)(const error_code&,
                                                                       std::size_t)) {
  return [self = shared_from_this(), next](const error_code& error, std::size_t bytes) {
    if (self->done_) (*self.*next)(error, bytes);
  };
}

void HttpConnection::connect(const Addresses& addresses) {
  on_resolved_.reset();
  if (addresses.found.empty()) return finish("cannot resolve the name: " + addresses.error);
  boost::asio::async_connect(socket_, addresses.found,
                             [next = then(&HttpConnection::on_connected)](
                                 const error_code& error, const auto&) { next(error, 0); });
}

void HttpConnection::on_connected(const error_code& error, std::size_t /*bytes*/) {
  if (error) return finish("cannot connect: " + error.message());
  error_code ignored;
  ignored = socket_.set_option(boost::asio::ip::tcp::no_delay(true), ignored);
  if (!tls_) return finish("");
  if (!require_host(tls_->native_handle(), endpoint_.host)) {
    return finish("TLS cannot verify a host of this name");
  }
  tls_->async_handshake(
      boost::asio::ssl::stream_base::client,
      [next = then(&HttpConnection::on_handshake)](const error_code& result) { next(result, 0); });
}

void HttpConnection::on_handshake(const error_code& error, std::size_t /*bytes*/) {
  if (!error) return finish("");
  const long verdict = SSL_get_verify_result(tls_->native_handle());
  if (verdict != X509_V_OK) {
    return finish(fmt::format("its certificate is not trusted ({}); check the host and --etcd-ca",
                              X509_verify_cert_error_string(verdict)));
  }
  finish(fmt::format("the TLS handshake failed: {}; it may expect http://", error.message()));
}

void HttpConnection::on_written(const error_code& error, std::size_t /*bytes*/) {
  if (error) return on_broken(error);
  read_more();
}

void HttpConnection::read_more() {
  const boost::asio::mutable_buffer room(block_.data(), block_.size());
  if (tls_) {
    tls_->async_read_some(room, then(&HttpConnection::on_read));
  } else {
    socket_.async_read_some(room, then(&HttpConnection::on_read));
  }
}

void HttpConnection::on_read(const error_code& error, std::size_t bytes) {
  namespace http = boost::beast::http;
  if (error) return on_broken(error);
  reply_bytes_ += bytes;
  unparsed_.append(block_.data(), bytes);
  if (reply_bytes_ == unparsed_.size() && !may_start_http(unparsed_)) {
    return finish("the reply is not HTTP, so the peer is not etcd");
  }
  error_code fault;
  while (!fault && !unparsed_.empty() && !parser_->is_done()) {
    unparsed_.erase(
        0, parser_->put(boost::asio::const_buffer(unparsed_.data(), unparsed_.size()), fault));
  }
  if (fault == http::error::body_limit || reply_bytes_ > kMaxReplyBytes) {
    return finish(fmt::format("the reply is longer than {} bytes", kMaxReplyBytes));
  }
  if (fault && fault != http::error::need_more) {
    return finish("the reply is not valid HTTP: " + fault.message());
  }
  if (parser_->is_done()) return finish("");
  read_more();
}

void HttpConnection::on_broken(const error_code& error) {
  const bool is_end =
      error == boost::asio::error::eof || error == boost::asio::ssl::error::stream_truncated;
  if (!is_end) return finish("the connection broke: " + error.message());
  // A reply that states no length ends with its connection.
  if (parser_->is_header_done() && parser_->need_eof()) return finish("");
  if (reply_bytes_ > 0) return finish("it closed the connection in the middle of a reply");
  finish(tls_ ? "it closed the connection without a reply"
              : "it closed the connection without a reply; it may expect https://, or not be etcd");
}

void HttpConnection::finish(const std::string& error) {
  const Callback done = std::exchange(done_, nullptr);
  if (!error.empty()) close();
  done(error);
}

}  // namespace stillcached::replication::etcd
