#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/file_descriptor.h"

namespace stillcached {

struct Page {
  unsigned status = 200;
  std::string body;
  std::string_view content_type = "text/plain; charset=utf-8";
};

/// The HTTP server behind --metrics. It answers one GET or HEAD on each connection. It has its own
/// thread, so it still answers when the rest of the server does not.
class HttpServer {
 public:
  /// At this limit a new connection closes the oldest, so idle clients cannot lock out a probe.
  static constexpr std::size_t kMaxConnections = 16;
  static constexpr std::size_t kMaxRequestBytes = std::size_t{8} << 10;
  static constexpr std::chrono::seconds kMaxConnectionAge{10};

  /// Returns the page for a path, which comes without its query. Runs on the HTTP server's thread.
  using Site = std::function<Page(std::string_view path)>;

  /// `listeners` are TCP sockets.
  HttpServer(std::vector<FileDescriptor> listeners, Site site);
  ~HttpServer();

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
