#include "client/base/reader.h"

namespace stillcached::client {

std::string_view Reader::read_line(std::size_t max_bytes) {
  for (std::size_t searched = 0;;) {
    const std::string_view bytes = buffer_.bytes().substr(0, max_bytes);
    const std::size_t newline = bytes.find('\n', searched);
    if (newline != std::string_view::npos) return read(newline + 1);
    searched = bytes.size();
    if (searched == max_bytes || !read_more()) return read(searched);
  }
}

std::string_view Reader::read(std::size_t bytes) {
  while (buffer_.size() < bytes && read_more()) {
  }
  const std::string_view taken = buffer_.bytes().substr(0, bytes);
  buffer_.consume(taken.size());
  position_ += taken.size();
  return taken;
}

bool Reader::read_more() {
  constexpr std::size_t kReadBytes = std::size_t{64} << 10;
  const std::size_t bytes = fill(buffer_.room(kReadBytes).first(kReadBytes));
  buffer_.commit(bytes);
  return bytes > 0;
}

}  // namespace stillcached::client
