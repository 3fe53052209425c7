#include "client/escape.h"

#include <fmt/core.h>

namespace stillcached::client {

std::string quote(std::string_view bytes) {
  std::string text = "\"";
  for (const char byte : bytes.substr(0, kMaxQuotedBytes)) {
    if (byte == '"' || byte == '\\') {
      text += {'\\', byte};
    } else if (byte == '\r' || byte == '\n') {
      text += byte == '\r' ? "\\r" : "\\n";
    } else if (byte >= ' ' && byte <= '~') {
      text += byte;
    } else {
      text += fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
    }
  }
  return text + (bytes.size() > kMaxQuotedBytes ? "\"..." : "\"");
}

}  // namespace stillcached::client
