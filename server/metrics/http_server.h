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

/// Answers one GET or HEAD on each connection. It has a thread of its own, so it still answers
/// when the rest of the server does not.
class HttpServer {
 public:
  /// One more takes the place of the oldest, so idle clients cannot lock a probe out.
  static constexpr std::size_t kMaxConnections = 16;
  static constexpr std::size_t kMaxRequestBytes = std::size_t{8} << 10;
  static constexpr std::chrono::seconds kMaxConnectionAge{10};

  /// Is given a path without its query, on the server's thread.
  using Site = std::function<Page(std::string_view path)>;

  /// `listeners` are TCP sockets.
  HttpServer(std::vector<FileDescriptor> listeners, Site site);
  ~HttpServer();

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
