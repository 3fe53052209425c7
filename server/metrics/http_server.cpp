#include "server/metrics/http_server.h"

#include <pthread.h>

#include <deque>
#include <list>
#include <thread>
#include <utility>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/read.hpp>
#include <fmt/core.h>

namespace stillcached {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using asio::ip::tcp;
using boost::system::error_code;

std::string head_of(const Page& page) {
  const auto reason = http::obsolete_reason(http::int_to_status(page.status));
  return fmt::format(
      "HTTP/1.1 {} {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n"
      "Connection: close\r\n\r\n",
      page.status, std::string(reason), page.content_type, page.body.size());
}

}  // namespace

/// One HTTP connection. The handlers of its pending read or write own it, and keep it alive.
class HttpExchange : public std::enable_shared_from_this<HttpExchange> {
 public:
  HttpExchange(tcp::socket socket, const HttpServer::Site& site)
      : site_(site), socket_(std::move(socket)), deadline_(socket_.get_executor()) {}

  void start() {
    deadline_.expires_after(HttpServer::kMaxConnectionAge);
    // The handler also runs, with an error, when this object is destroyed along with its timer.
    deadline_.async_wait([weak = weak_from_this()](error_code) {
      if (const auto self = weak.lock()) self->close();
    });
    http::async_read_header(
        socket_, input_, parser_,
        [self = shared_from_this()](error_code error, std::size_t) { self->answer(error); });
  }

  void close() {
    error_code ignored;
    ignored = socket_.close(ignored);
  }

 private:
  Page find_page() const {
    const http::verb method = parser_.get().method();
    if (method != http::verb::get && method != http::verb::head) return {405, "only GET\n"};
    const std::string_view target = parser_.get().target();
    return site_(target.substr(0, target.find('?')));
  }

  void answer(error_code error) {
    if (error && !parser_.got_some()) return;
    const Page page = error ? Page{400, "this is not HTTP, or is too long\n"} : find_page();
    output_ = head_of(page);
    if (parser_.get().method() != http::verb::head) output_ += page.body;
    asio::async_write(socket_, asio::buffer(output_),
                      [self = shared_from_this()](error_code, std::size_t) {});
  }

  const HttpServer::Site& site_;
  tcp::socket socket_;
  asio::steady_timer deadline_;
  boost::beast::flat_buffer input_{HttpServer::kMaxRequestBytes};
  http::request_parser<http::empty_body> parser_;
  std::string output_;
};

class HttpServer::Loop {
 public:
  Loop(std::vector<FileDescriptor> sockets, Site site) : site_(std::move(site)) {
    for (FileDescriptor& socket : sockets) {
      // The socket may be IPv4. That does no harm: Asio uses the family only to report addresses.
      accept(listeners_.emplace_back(tcp::acceptor(io_, tcp::v6(), socket.get()),
                                     asio::steady_timer(io_)));
      socket.release();
    }
    thread_ = std::thread([this] {
      pthread_setname_np(pthread_self(), "metrics");
      io_.run();
    });
  }

  ~Loop() {
    io_.stop();
    thread_.join();
  }

 private:
  struct Listener {
    Listener(tcp::acceptor opened, asio::steady_timer timer)
        : acceptor(std::move(opened)), pause(std::move(timer)) {}

    tcp::acceptor acceptor;
    asio::steady_timer pause;
  };

  void accept(Listener& listener) {
    listener.acceptor.async_accept([this, &listener](error_code error, tcp::socket client) {
      if (!error) {
        admit(std::move(client));
        return accept(listener);
      }
      // If the process is out of descriptors, retrying at once would spin.
      listener.pause.expires_after(std::chrono::milliseconds(50));
      listener.pause.async_wait([this, &listener](error_code) { accept(listener); });
    });
  }

  void admit(tcp::socket client) {
    std::erase_if(exchanges_, [](const auto& exchange) { return exchange.expired(); });
    if (exchanges_.size() == kMaxConnections) {
      exchanges_.front().lock()->close();
      exchanges_.pop_front();
    }
    const auto exchange = std::make_shared<HttpExchange>(std::move(client), site_);
    exchanges_.push_back(exchange);
    exchange->start();
  }

  const Site site_;
  asio::io_context io_{1};
  std::list<Listener> listeners_;
  std::deque<std::weak_ptr<HttpExchange>> exchanges_;  ///< the oldest first
  std::thread thread_;
};

HttpServer::HttpServer(std::vector<FileDescriptor> listeners, Site site)
    : loop_(std::make_unique<Loop>(std::move(listeners), std::move(site))) {}

HttpServer::~HttpServer() = default;

}  // namespace stillcached
