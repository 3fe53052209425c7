#include "protocol/binary/encoder.h"

#include "protocol/binary/packet.h"
#include "protocol/writer.h"

namespace stillcached::protocol {
namespace {

using binary::Header;
using binary::Opcode;

struct Status {
  std::uint16_t code = 0;
  std::string_view text = {};
};

constexpr Status kNotFound = {0x01, "Not found"};
constexpr Status kExists = {0x02, "Data exists for key."};
constexpr Status kTooLarge = {0x03, "Too large."};
constexpr Status kInvalid = {0x04, "Invalid arguments"};
constexpr Status kNotStored = {0x05, "Not stored."};
constexpr Status kNotANumber = {0x06, "Non-numeric server-side value for incr or decr"};
constexpr Status kAuthFailure = {0x20, "Auth failure."};
constexpr Status kUnknownCommand = {0x81, "Unknown command"};
constexpr Status kNoMemory = {0x82, "Out of memory"};
constexpr std::uint16_t kTemporaryFailure = 0x86;

Status status_of(const Request& request, Outcome outcome) {
  switch (outcome) {
    case Outcome::ok:
      break;
    case Outcome::not_found:
      return kNotFound;
    case Outcome::exists:
      return kExists;
    case Outcome::not_stored:
      if (request.mode == Mode::add) return kExists;
      return request.mode == Mode::replace ? kNotFound : kNotStored;
    case Outcome::not_a_number:
      return kNotANumber;
    case Outcome::out_of_memory:
      return kNoMemory;
    case Outcome::unauthenticated:
    case Outcome::wrong_credentials:
    case Outcome::forbidden:
      return kAuthFailure;
    case Outcome::denied:
      return {kAuthFailure.code, "permission denied"};
    case Outcome::read_only:
      return {kTemporaryFailure, "read only replica"};
    case Outcome::not_in_sync:
      return {kTemporaryFailure, "replica is not in sync"};
    case Outcome::too_few_in_sync:
      return {kTemporaryFailure, "too few nodes in sync"};
    default:
      return kUnknownCommand;
  }
  if (request.fault == Fault::none) return {};
  if (request.fault == Fault::value_too_large) return kTooLarge;
  if (request.fault == Fault::bad_format && request.command == Command::quit) return kInvalid;
  if (request.fault == Fault::buffers_full) return kNoMemory;
  const bool is_unknown_group =
      Header(request.source).opcode() == Opcode::stat && request.command != Command::quit;
  return is_unknown_group ? kNotFound : kUnknownCommand;
}

struct Layout {
  std::uint16_t status = 0;
  std::size_t extras_bytes = 0;
  std::size_t key_bytes = 0;
  std::size_t value_bytes = 0;
  std::uint64_t cas = 0;
};

/// A Writer for one reply packet. The constructor writes the header and reserves room for the body,
/// which the caller then appends.
class Packet : public Writer {
 public:
  Packet(ByteBuffer& output, Header request, const Layout& layout)
      : Writer(output, binary::kHeaderBytes + body_bytes(layout)) {
    *this << std::string_view(&binary::kResponseMagic, 1);
    big_endian(static_cast<std::uint8_t>(request.opcode()));
    big_endian(static_cast<std::uint16_t>(layout.key_bytes));
    big_endian(static_cast<std::uint8_t>(layout.extras_bytes));
    big_endian(std::uint8_t{0});  // the data type, for which the protocol has only one value
    big_endian(layout.status);
    big_endian(static_cast<std::uint32_t>(body_bytes(layout)));
    *this << request.opaque();
    big_endian(layout.cas);
  }

 private:
  static std::size_t body_bytes(const Layout& layout) {
    return layout.extras_bytes + layout.key_bytes + layout.value_bytes;
  }
};

void encode_plain(ByteBuffer& output, Header header, std::uint16_t status, std::string_view key,
                  std::string_view value) {
  Packet(output, header, {.status = status, .key_bytes = key.size(), .value_bytes = value.size()})
      << key << value;
}

std::string_view echoed_key(const Request& request) {
  const Opcode opcode = Header(request.source).opcode();
  const bool echoes = opcode == Opcode::get_key || opcode == Opcode::get_key_quiet ||
                      opcode == Opcode::gat_key || opcode == Opcode::gat_key_quiet;
  return echoes ? request.key : "";
}

[[gnu::flatten]] void encode_hit(const Request& request, const Response& response,
                                 ByteBuffer& output) {
  const std::string_view key = echoed_key(request);
  Packet packet(output, Header(request.source),
                {.extras_bytes = sizeof(response.client_flags),
                 .key_bytes = key.size(),
                 .value_bytes = request.wants_value ? response.value_bytes : 0,
                 .cas = response.cas});
  packet.big_endian(response.client_flags) << key;
  if (request.wants_value) packet.value_of(response);
}

void encode_acknowledgement(const Request& request, const Response& response, ByteBuffer& output) {
  const Header header(request.source);
  switch (request.command) {
    case Command::store:
      Packet(output, header, {.cas = response.cas}) << "";
      return;
    case Command::arithmetic:
      Packet(output, header, {.value_bytes = sizeof(response.number), .cas = response.cas})
          .big_endian(response.number);
      return;
    case Command::version:
      return encode_plain(output, header, 0, "", kCompatibleVersion);
    case Command::list_mechanisms:
      return encode_plain(output, header, 0, "", "PLAIN");
    case Command::authenticate:
      return encode_plain(output, header, 0, "", "Authenticated");
    case Command::dump_prefixes:
      encode_plain(output, header, 0, "detailed", response.value.front());
      break;
    default:
      break;
  }
  for (const auto& [name, value] : response.statistics) {
    encode_plain(output, header, 0, name, value);
  }
  encode_plain(output, header, 0, "", "");
}

}  // namespace

void encode_binary(const Request& request, const Response& response, ByteBuffer& output) {
  if (request.source.size() < binary::kHeaderBytes) return;
  const Header header(request.source);
  const bool is_get = request.command == Command::get;
  if (is_get && response.outcome == Outcome::ok) return encode_hit(request, response, output);
  if (is_get && response.outcome == Outcome::not_found) {
    const std::string_view key = echoed_key(request);
    if (!request.wants_reply) return;
    return encode_plain(output, header, kNotFound.code, key, key.empty() ? kNotFound.text : "");
  }
  // Clients take an error among the replies to their quiet gets for the last reply, and would lose
  // the later keys that they may read.
  if (is_get && response.outcome == Outcome::denied && !request.wants_reply) return;
  const Status status = response.outcome == Outcome::failed
                            ? Status{kTemporaryFailure, response.value.front()}
                            : status_of(request, response.outcome);
  if (status.code != 0) return encode_plain(output, header, status.code, "", status.text);
  if (request.wants_reply) encode_acknowledgement(request, response, output);
}

}  // namespace stillcached::protocol
