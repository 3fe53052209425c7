#include "protocol/text/encoder.h"

#include <utility>

#include "protocol/writer.h"

namespace stillcached::protocol {
namespace {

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
    case Fault::buffers_full:
      return "SERVER_ERROR out of memory reading request\r\n";
    case Fault::bad_flag:
      return "CLIENT_ERROR invalid flag\r\n";
    case Fault::duplicate_flag:
      return "CLIENT_ERROR duplicate flag\r\n";
    case Fault::bad_arithmetic_flag:
      return "CLIENT_ERROR invalid or duplicate flag\r\n";
    case Fault::too_many_flags:
      return "CLIENT_ERROR options flags too long\r\n";
    case Fault::too_many_get_flags:
      return "CLIENT_ERROR options flags are too long\r\n";
    case Fault::bad_token:
      return "CLIENT_ERROR bad token in command line format\r\n";
    case Fault::bad_meta_delta:
      return "CLIENT_ERROR invalid numeric delta value\r\n";
    case Fault::bad_initial:
      return "CLIENT_ERROR invalid numeric initial value\r\n";
    case Fault::bad_base64:
      return "CLIENT_ERROR error decoding key\r\n";
    case Fault::opaque_too_long:
      return "CLIENT_ERROR opaque token too long\r\n";
    case Fault::bad_store_mode:
      return "CLIENT_ERROR invalid mode for ms M token\r\n";
    case Fault::bad_arithmetic_mode:
      return "CLIENT_ERROR invalid mode for ma M token\r\n";
    case Fault::bad_detail_switch:
      return "CLIENT_ERROR usage: stats detail on|off|dump\r\n";
    case Fault::bad_cachedump:
      return "CLIENT_ERROR bad command line\r\n";
    case Fault::bad_cachedump_class:
      return "CLIENT_ERROR Illegal slab id\r\n";
    case Fault::bad_class:
      return "BADCLASS invalid class id\r\n";
    case Fault::bad_shutdown_mode:
      return "CLIENT_ERROR invalid shutdown mode\r\n";
    case Fault::none:
    case Fault::unknown_command:
      break;
  }
  return "ERROR\r\n";
}

std::string_view forbidden_line(const Request& request) {
  switch (request.command) {
    case Command::flush_all:
      return "CLIENT_ERROR flush_all not allowed\r\n";
    case Command::flush_prefix:
      return "CLIENT_ERROR flush_prefix not allowed\r\n";
    case Command::watch:
      return "CLIENT_ERROR watch commands not allowed\r\n";
    case Command::shutdown:
      return "SERVER_ERROR: shutdown not enabled\r\n";
    case Command::stats:
      return "CLIENT_ERROR stats of keys not allowed\r\n";
    case Command::list_keys:
      if (request.mode == Mode::metadump) return "ERROR metadump not allowed\r\n";
      if (request.mode == Mode::mgdump) return "ERROR key dump not allowed\r\n";
      return "CLIENT_ERROR stats cachedump not allowed\r\n";
    default:
      return "CLIENT_ERROR stats detail not allowed\r\n";
  }
}

void encode_statistics(std::span<const Statistic> statistics, ByteBuffer& output) {
  for (const auto& [name, value] : statistics) {
    Writer(output, sizeof("STAT  \r\n") + name.size() + value.size())
        << "STAT " << name << " " << value << "\r\n";
  }
  output.append("END\r\n");
}

void encode_success(const Request& request, const Response& response, ByteBuffer& output) {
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
    case Command::stats:
      return encode_statistics(response.statistics, output);
    case Command::reset_stats:
      return output.append("RESET\r\n");
    case Command::dump_prefixes:
      Writer(output, response.value_bytes) << response.value;
      return;
    case Command::list_keys:
      return output.append(request.mode == Mode::mgdump ? "EN\r\n" : "END\r\n");
    case Command::version:
      Writer(output, sizeof("VERSION \r\n") + kCompatibleVersion.size())
          << "VERSION " << kCompatibleVersion << "\r\n";
      return;
    case Command::shutdown:
    case Command::quit:
      return;
    default:
      return output.append("OK\r\n");
  }
}

}  // namespace

std::string_view error_line(const Request& request, Outcome outcome) {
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
      return "SERVER_ERROR out of memory storing object\r\n";
    case Outcome::unauthenticated:
      return "CLIENT_ERROR unauthenticated\r\n";
    case Outcome::wrong_credentials:
      return "CLIENT_ERROR authentication failure\r\n";
    case Outcome::denied:
      return "CLIENT_ERROR permission denied\r\n";
    case Outcome::forbidden:
      return forbidden_line(request);
    case Outcome::too_many_watchers:
      return "WATCHER_TOO_MANY log watcher limit reached\r\n";
    case Outcome::limit_too_small:
      return "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m\r\n";
    case Outcome::limit_out_of_bounds:
      return "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust\r\n";
    case Outcome::read_only:
      return "SERVER_ERROR read only replica\r\n";
    case Outcome::not_in_sync:
      return "SERVER_ERROR replica is not in sync\r\n";
    case Outcome::too_few_in_sync:
      return "SERVER_ERROR too few nodes in sync\r\n";
    case Outcome::ok:
    case Outcome::unsupported:
    case Outcome::failed:
      break;
  }
  return fault_line(request.fault);
}

void TextEncoder::end_failed_get(const Request& request, ByteBuffer& output) {
  output.append(error_line(request, std::exchange(get_failure_, Outcome::ok)));
}

void TextEncoder::encode(const Request& request, const Response& response, ByteBuffer& output) {
  const Outcome outcome = response.outcome;
  if (request.wants_value) {
    if (outcome == Outcome::ok) {
      write_value(request, response.client_flags, response.cas, response.value_bytes, output,
                  [&](Writer& writer) { writer.value_of(response); });
    } else if (outcome != Outcome::not_found && outcome != Outcome::unauthenticated) {
      get_failure_ = outcome;
    }
    if (outcome != Outcome::unauthenticated) return end_key(request, output);
    if (request.has_more_keys) return;
  }
  const bool is_shut_out =
      outcome == Outcome::unauthenticated || outcome == Outcome::wrong_credentials;
  if (!request.wants_reply && !is_shut_out) return;
  if (outcome == Outcome::failed) {
    Writer(output, sizeof("SERVER_ERROR \r\n") + response.value_bytes)
        << "SERVER_ERROR " << response.value << "\r\n";
  } else if (request.fault != Fault::none || outcome != Outcome::ok) {
    output.append(error_line(request, outcome));
  } else {
    encode_success(request, response, output);
  }
}

}  // namespace stillcached::protocol
