#include "protocol/binary/parser.h"

#include <algorithm>
#include <array>
#include <limits>

#include "protocol/binary/packet.h"
#include "protocol/text/admin_parser.h"

namespace stillcached::protocol {
namespace {

using binary::Header;
using binary::kHeaderBytes;
using binary::number_at;
using binary::Opcode;

constexpr std::size_t kMaxBodyBytes = (std::size_t{1} << 30) + 1024;

/// What an opcode means, and what its packet holds.
struct Shape {
  Command command = Command::invalid;
  Mode mode = Mode::set;
  std::uint8_t extras_bytes = 0;
  bool is_quiet = false;
};

constexpr std::array<Shape, 256> kShapes = [] {
  std::array<Shape, 256> shapes;
  // Without this, GCC 12 zeroes the entries after the last one that is assigned.
  shapes.fill({});
  const auto loud = [&](Opcode opcode, Shape shape) {
    shapes[static_cast<std::size_t>(opcode)] = shape;
  };
  const auto both = [&](Opcode opcode, Opcode quiet_opcode, Shape shape) {
    loud(opcode, shape);
    shape.is_quiet = true;
    loud(quiet_opcode, shape);
  };
  both(Opcode::get, Opcode::get_quiet, {Command::get});
  both(Opcode::get_key, Opcode::get_key_quiet, {Command::get});
  both(Opcode::gat, Opcode::gat_quiet, {.command = Command::get, .extras_bytes = 4});
  both(Opcode::gat_key, Opcode::gat_key_quiet, {.command = Command::get, .extras_bytes = 4});
  loud(Opcode::touch, {.command = Command::get, .extras_bytes = 4});
  both(Opcode::set, Opcode::set_quiet, {Command::store, Mode::set, 8});
  both(Opcode::add, Opcode::add_quiet, {Command::store, Mode::add, 8});
  both(Opcode::replace, Opcode::replace_quiet, {Command::store, Mode::replace, 8});
  both(Opcode::append, Opcode::append_quiet, {Command::store, Mode::append});
  both(Opcode::prepend, Opcode::prepend_quiet, {Command::store, Mode::prepend});
  both(Opcode::remove, Opcode::remove_quiet, {Command::remove});
  both(Opcode::increment, Opcode::increment_quiet, {Command::arithmetic, Mode::increment, 20});
  both(Opcode::decrement, Opcode::decrement_quiet, {Command::arithmetic, Mode::decrement, 20});
  both(Opcode::flush, Opcode::flush_quiet, {.command = Command::flush_all, .extras_bytes = 4});
  both(Opcode::quit, Opcode::quit_quiet, {Command::quit});
  loud(Opcode::no_op, {Command::no_op});
  loud(Opcode::version, {Command::version});
  loud(Opcode::stat, {Command::stats});
  loud(Opcode::sasl_list, {Command::list_mechanisms});
  loud(Opcode::sasl_auth, {Command::authenticate});
  loud(Opcode::sasl_step, {Command::authenticate});
  loud(Opcode::replicate, {.command = Command::replicate, .extras_bytes = 4});
  loud(Opcode::promote, {.command = Command::promote, .extras_bytes = 4});
  return shapes;
}();

/// memcached does not have stillcached's own opcodes. So a packet that has one, but not its shape,
/// gets memcached's answer to an unknown command.
const Shape& shape_of(Header header) {
  const bool is_unknown = header.opcode() >= Opcode::replicate &&
                          (header.extras_bytes() != 4 || header.body_bytes() != 4);
  return is_unknown ? kShapes.back() : kShapes[static_cast<std::size_t>(header.opcode())];
}

bool has_right_lengths(const Request& request, const Shape& shape, Header header) {
  const bool is_sasl = request.command == Command::authenticate;
  const bool has_no_delay = request.command == Command::flush_all && header.extras_bytes() == 0;
  const bool has_value = header.body_bytes() > header.key_bytes() + header.extras_bytes();
  return (header.extras_bytes() == shape.extras_bytes || has_no_delay) &&
         ((header.key_bytes() > 0) == (request.has_key() || is_sasl) ||
          request.command == Command::stats) &&
         (!has_value || request.command == Command::store || is_sasl);
}

/// Returns the fault if the header is so malformed that the start of the next packet cannot be
/// known, and otherwise `none`.
Fault check_header(const Request& request, const Shape& shape, Header header) {
  if (header.key_bytes() + header.extras_bytes() > header.body_bytes()) {
    return Fault::unknown_command;
  }
  const bool is_sound =
      header.key_bytes() <= kMaxKeyBytes && header.body_bytes() <= kMaxBodyBytes &&
      (request.command == Command::invalid || has_right_lengths(request, shape, header));
  return is_sound ? Fault::none : Fault::bad_format;
}

void read_fields(Header header, std::string_view extras, Request& request) {
  if (header.cas() != 0 && request.command != Command::get) request.expected_cas = header.cas();
  if (request.command == Command::get) request.wants_value = header.opcode() != Opcode::touch;
  if (request.command == Command::stats) parse_stats(Words(request.key), request);
  if (request.command == Command::list_keys) request.reject(Fault::unknown_command);
  if (extras.empty()) return;
  if (request.command == Command::replicate || request.command == Command::promote) {
    request.number = number_at<std::uint32_t>(extras, 0);
    return;
  }

  // The TTL is always the last field of the extras.
  const auto ttl = number_at<Ttl>(extras, extras.size() - sizeof(Ttl));
  if (request.command == Command::arithmetic) {
    request.number = number_at<std::uint64_t>(extras, 0);
    request.initial = number_at<std::uint64_t>(extras, 8);
    if (ttl != std::numeric_limits<Ttl>::max()) request.vivify_ttl = ttl;
    return;
  }
  request.ttl = ttl;
  if (request.command == Command::store) {
    request.client_flags = number_at<std::uint32_t>(extras, 0);
    request.failure_drops_old = request.mode == Mode::set;
    if (request.expected_cas) request.mode = Mode::set;
  }
}

}  // namespace

[[gnu::flatten]] Parsed BinaryParser::parse(std::string_view input, std::size_t max_value_bytes,
                                            Request& request) {
  const std::size_t discarded_bytes = std::min<std::size_t>(bytes_to_discard_, input.size());
  bytes_to_discard_ -= static_cast<std::uint32_t>(discarded_bytes);
  Parsed parsed = parse_packet(input.substr(discarded_bytes), max_value_bytes, request);
  parsed.consumed_bytes += discarded_bytes;
  return parsed;
}

Parsed BinaryParser::parse_packet(std::string_view input, std::size_t max_value_bytes,
                                  Request& request) {
  if (!input.empty() && input.front() != binary::kRequestMagic) {
    request = {.command = Command::quit, .dialect = Dialect::binary, .wants_reply = false};
    return {input.size(), true};
  }
  if (input.size() < kHeaderBytes) return {};
  const Header header(input);
  const Shape& shape = shape_of(header);
  request = kBlankRequest;
  request.command = shape.command;
  request.mode = shape.mode;
  request.dialect = Dialect::binary;
  request.wants_reply = !shape.is_quiet;
  request.source = input.substr(0, kHeaderBytes);
  request.fault = check_header(request, shape, header);
  if (request.fault != Fault::none) {
    request.command = Command::quit;
    return {input.size(), true};
  }

  const std::size_t key_offset = kHeaderBytes + header.extras_bytes();
  const std::size_t value_offset = key_offset + header.key_bytes();
  const std::size_t value_bytes = kHeaderBytes + header.body_bytes() - value_offset;
  if (value_bytes > max_value_bytes) request.fault = Fault::value_too_large;
  if (request.command == Command::invalid) request.fault = Fault::unknown_command;
  const bool keeps_value = request.fault == Fault::none;
  const std::size_t needed_bytes = value_offset + (keeps_value ? value_bytes : 0);
  if (input.size() < needed_bytes) return {.missing_bytes = needed_bytes - input.size()};

  request.key = input.substr(key_offset, header.key_bytes());
  request.value = input.substr(value_offset, needed_bytes - value_offset);
  if (request.command != Command::invalid) {
    read_fields(header, input.substr(kHeaderBytes, header.extras_bytes()), request);
  }
  if (!keeps_value) bytes_to_discard_ = static_cast<std::uint32_t>(value_bytes);
  return {needed_bytes, true};
}

}  // namespace stillcached::protocol
