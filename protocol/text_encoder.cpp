#include "protocol/text_encoder.h"

#include <charconv>
#include <cstring>
#include <utility>

namespace stillcached::protocol {
namespace {

constexpr std::size_t kMaxDigits = 20;
constexpr std::string_view kOutOfMemory = "SERVER_ERROR out of memory storing object\r\n";

/// Fills room that was reserved at once, so that no part has to check for it.
class Writer {
 public:
  Writer(ByteBuffer& output, std::size_t most_bytes)
      : output_(output), start_(output.room(most_bytes).data()), next_(start_) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() { output_.commit(next_ - start_); }

  Writer& operator<<(std::string_view text) {
    next_ += text.copy(next_, text.size());
    return *this;
  }
  Writer& operator<<(std::uint64_t number) {
    next_ = std::to_chars(next_, next_ + kMaxDigits, number).ptr;
    return *this;
  }

 private:
  ByteBuffer& output_;
  char* start_;
  char* next_;
};

void encode_value(const Request& request, const Response& response, ByteBuffer& output) {
  constexpr std::size_t kMostFramingBytes = sizeof("VALUE    \r\n\r\n") + 3 * kMaxDigits;
  Writer writer(output, kMostFramingBytes + request.key.size() + response.value_bytes);
  writer << "VALUE " << request.key << " " << response.client_flags << " " << response.value_bytes;
  if (request.wants_cas) writer << " " << response.cas;
  writer << "\r\n";
  for (const std::string_view part : response.value) writer << part;
  writer << "\r\n";
}

std::string_view fault_line(Fault fault) {
  switch (fault) {
    case Fault::bad_format:
      return "CLIENT_ERROR bad command line format\r\n";
    case Fault::bad_data_chunk:
      return "CLIENT_ERROR bad data chunk\r\n";
    case Fault::bad_delta:
      return "CLIENT_ERROR invalid numeric delta argument\r\n";
    case Fault::bad_ttl:
      return "CLIENT_ERROR invalid exptime argument\r\n";
    case Fault::value_too_large:
      return "SERVER_ERROR object too large for cache\r\n";
    case Fault::line_too_long:
      return "CLIENT_ERROR line too long\r\n";
    case Fault::none:
    case Fault::unknown_command:
      break;
  }
  return "ERROR\r\n";
}

std::string_view failure_line(Outcome outcome) {
  switch (outcome) {
    case Outcome::not_found:
      return "NOT_FOUND\r\n";
    case Outcome::not_stored:
      return "NOT_STORED\r\n";
    case Outcome::exists:
      return "EXISTS\r\n";
    case Outcome::not_a_number:
      return "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n";
    case Outcome::out_of_memory:
      return kOutOfMemory;
    case Outcome::ok:
    case Outcome::unknown_group:
      break;
  }
  return "ERROR\r\n";
}

void encode_statistics(std::span<const Statistic> statistics, ByteBuffer& output) {
  for (const auto& [name, value] : statistics) {
    Writer(output, sizeof("STAT  \r\n") + name.size() + value.size())
        << "STAT " << name << " " << value << "\r\n";
  }
  output.append("END\r\n");
}

}  // namespace

void TextEncoder::encode(const Request& request, const Response& response, ByteBuffer& output) {
  if (request.wants_value) {
    if (response.outcome == Outcome::ok) encode_value(request, response, output);
    if (response.outcome == Outcome::out_of_memory) has_get_failed_ = true;
    return;
  }
  if (!request.wants_reply) return;
  if (request.fault != Fault::none) return output.append(fault_line(request.fault));
  if (response.outcome != Outcome::ok) return output.append(failure_line(response.outcome));

  switch (request.command) {
    case Command::get:
      return output.append("TOUCHED\r\n");
    case Command::store:
      return output.append("STORED\r\n");
    case Command::remove:
      return output.append("DELETED\r\n");
    case Command::arithmetic:
      Writer(output, kMaxDigits + 2) << response.number << "\r\n";
      return;
    case Command::end_of_get:
      return output.append(std::exchange(has_get_failed_, false) ? kOutOfMemory : "END\r\n");
    case Command::flush_all:
    case Command::verbosity:
      return output.append("OK\r\n");
    case Command::stats:
      return encode_statistics(response.statistics, output);
    case Command::version:
      output.append("VERSION ");
      output.append(kCompatibleVersion);
      return output.append("\r\n");
    case Command::quit:
    case Command::invalid:
      return;
  }
}

}  // namespace stillcached::protocol
