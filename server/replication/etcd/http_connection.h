#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ssl/context.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

#include "server/config/etcd_options.h"
#include "server/replication/etcd/json_codec.h"
#include "server/replication/etcd/resolver.h"

namespace stillcached::replication::etcd {

/// One HTTP connection to a member of etcd, with or without TLS. It does one thing at a time, and
/// has no deadline of its own. The handlers of its pending operation keep it alive.
class HttpConnection : public std::enable_shared_from_this<HttpConnection> {
 public:
  /// `error` is empty on success.
  using Callback = std::function<void(const std::string& error)>;

  /// With its headers.
  static constexpr std::size_t kMaxReplyBytes = std::size_t{1} << 20;

  /// `tls` is needed only if the endpoint uses TLS.
  HttpConnection(boost::asio::io_context& io, EtcdEndpoint endpoint,
                 boost::asio::ssl::context* tls);

  void open(Resolver& resolver, Callback done);

  /// Sends a request and reads its reply. `token` may be empty.
  void post(const HttpPost& request, std::string_view token, Callback done);

  /// Of the latest reply.
  unsigned status() const { return parser_->get().result_int(); }
  std::string_view body() const { return parser_->get().body(); }

  /// After a reply: whether the peer keeps the connection open, and has sent nothing more.
  bool is_reusable();

  bool is_resolving() const { return on_resolved_ != nullptr; }

  /// No callback runs after this.
  void close();

 private:
  using Socket = boost::asio::ip::tcp::socket;
  using Step = std::function<void(const boost::system::error_code&, std::size_t bytes)>;

  /// Makes a handler that calls `next`, unless the connection has been closed meanwhile.
  Step then(void (HttpConnection::*next)(const boost::system::error_code&, std::size_t));

  void connect(const Addresses& addresses);
  void on_connected(const boost::system::error_code& error, std::size_t);
  void on_handshake(const boost::system::error_code& error, std::size_t);
  void on_written(const boost::system::error_code& error, std::size_t);
  void read_more();
  void on_read(const boost::system::error_code& error, std::size_t bytes);
  void on_broken(const boost::system::error_code& error);
  void finish(const std::string& error);

  const EtcdEndpoint endpoint_;
  Socket socket_;
  std::optional<boost::asio::ssl::stream<Socket&>> tls_;
  std::shared_ptr<Resolver::Callback> on_resolved_;
  Callback done_;

  std::string output_;
  std::array<char, 4096> block_{};
  std::string unparsed_;
  std::size_t reply_bytes_ = 0;
  std::optional<boost::beast::http::response_parser<boost::beast::http::string_body>> parser_;
};

}  // namespace stillcached::replication::etcd
