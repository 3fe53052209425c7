#pragma once

#include <cstdint>
#include <string_view>

#include "protocol/byte_buffer.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "protocol/writer.h"

namespace stillcached::protocol {

/// Writes one connection's replies to the text commands other than the meta ones.
class TextEncoder {
 public:
  void encode(const Request& request, const Response& response, ByteBuffer& output);

  // What `encode` does for one key of a get, without a Response. They are here so that the server's
  // loop can have them inline.
  void encode_hit(const Request& request, std::uint32_t client_flags, std::uint64_t cas,
                  std::string_view value, ByteBuffer& output) {
    write_value(request, client_flags, cas, value.size(), output,
                [value](Writer& writer) { writer << value; });
    end_key(request, output);
  }
  /// This is all that a miss needs.
  void end_key(const Request& request, ByteBuffer& output) {
    if (request.has_more_keys) return;
    if (get_failure_ != Outcome::ok) return end_failed_get(request, output);
    constexpr std::string_view kEnd = "END\r\n";
    Writer(output, kEnd.size()) << kEnd;
  }

 private:
  static void write_value(const Request& request, std::uint32_t client_flags, std::uint64_t cas,
                          std::size_t value_bytes, ByteBuffer& output, auto write_bytes) {
    constexpr std::size_t kMostFramingBytes = sizeof("VALUE    \r\n\r\n") + 3 * kMaxDigits;
    const std::string_view key = request.key;
    Writer writer(output, kMostFramingBytes + key.size() + value_bytes);
    writer << "VALUE " << key << " " << client_flags << " " << value_bytes;
    if (request.wants_cas) writer << " " << cas;
    write_bytes(writer << "\r\n");
    writer << "\r\n";
  }

  void end_failed_get(const Request& request, ByteBuffer& output);

  /// Set when one key of a multi-key get has failed. A client treats an error line as the end of
  /// the reply, so the error is sent after the last key, in place of END.
  Outcome get_failure_ = Outcome::ok;
};

/// Returns the reply line for a request that has a fault or has failed.
std::string_view error_line(const Request& request, Outcome outcome);

}  // namespace stillcached::protocol
