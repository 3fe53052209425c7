#include "protocol/text/meta_encoder.h"

#include "protocol/text/encoder.h"
#include "protocol/text/letter_set.h"
#include "protocol/words.h"
#include "protocol/writer.h"

namespace stillcached::protocol {
namespace {

/// The most that a reply needs besides the key, the opaque token and the value: a code, up to eight
/// numbers, and their labels.
constexpr std::size_t kMostFramingBytes = 64 + 8 * kMaxDigits;

/// Returns the reply's two-letter code, or an empty string if the reply is an error line.
std::string_view code_of(const Request& request, Outcome outcome) {
  // A bad request may repeat flags, and echoing them all would overflow the reserved room.
  if (request.fault != Fault::none) return "";
  const bool is_read = request.command == Command::get || request.command == Command::inspect;
  switch (outcome) {
    case Outcome::ok:
      return "HD";
    case Outcome::not_found:
      return is_read ? "EN" : "NF";
    case Outcome::not_stored:
      return "NS";
    case Outcome::exists:
      return "EX";
    default:
      return "";
  }
}

/// Returns the request flags that the reply echoes or answers.
LetterSet answered_flags(Command command, Outcome outcome) {
  if (command == Command::store) return LetterSet("kOcs");
  if (outcome != Outcome::ok || command == Command::remove) return LetterSet("kO");
  return command == Command::get ? LetterSet("kOcstflh") : LetterSet("kOct");
}

void write_seconds_left(Writer& writer, const Response& response) {
  response.expires ? writer << response.seconds_left : writer << "-1";
}

void write_flags(Writer& writer, const Request& request, const Response& response) {
  Words words(request.source);
  const std::string_view key_word = words.next();
  if (request.command == Command::store) words.next();
  const LetterSet answered = answered_flags(request.command, response.outcome);
  for (std::string_view flag; !(flag = words.next()).empty();) {
    if (!answered.has(flag.front())) continue;
    writer << " " << flag.substr(0, 1);
    switch (flag.front()) {
      case 'k':
        // A key sent in base64 is always longer than the decoded key, which reveals the b flag.
        writer << key_word << (key_word.size() > request.key.size() ? " b" : "");
        break;
      case 'c':
        writer << response.cas;
        break;
      case 's':
        writer << response.value_bytes;
        break;
      case 't':
        write_seconds_left(writer, response);
        break;
      case 'f':
        writer << response.client_flags;
        break;
      case 'l':
        writer << response.seconds_idle;
        break;
      case 'h':
        writer << (response.was_read ? "1" : "0");
        break;
      default:
        writer << flag.substr(1);
    }
  }
  if (response.has_lost) writer << " Z";
  if (response.is_stale) writer << " X";
  if (response.has_won) writer << " W";
}

[[gnu::noinline]] void encode_inspection(const Request& request, const Response& response,
                                         ByteBuffer& output) {
  if (response.outcome != Outcome::ok) return output.append("EN\r\n");
  Writer writer(output, 2 * kMostFramingBytes + request.source.size());
  writer << "ME " << Words(request.source).next() << " exp=";
  write_seconds_left(writer, response);
  writer << " la=" << response.seconds_idle << " cas=" << response.cas
         << " fetch=" << (response.was_read ? "yes" : "no") << " cls=" << kOnlyClass
         << " size=" << response.number;
  if (request.wants_details) {
    writer << " flags=" << response.client_flags << " value=" << response.value_bytes
           << " where=" << (response.is_in_tier ? "tier" : "pool");
  }
  writer << "\r\n";
}

}  // namespace

[[gnu::flatten]] void encode_meta(const Request& request, const Response& response,
                                  ByteBuffer& output) {
  const std::string_view code = code_of(request, response.outcome);
  if (code.empty()) return output.append(error_line(request, response.outcome));
  if (request.command == Command::no_op) return output.append("MN\r\n");
  if (request.command == Command::inspect) return encode_inspection(request, response, output);

  const bool is_get = request.command == Command::get;
  const Outcome usual = is_get ? Outcome::not_found : Outcome::ok;
  if (!request.wants_reply && response.outcome == usual) return;

  const bool has_value = request.wants_value && response.outcome == Outcome::ok &&
                         !response.is_unchanged &&
                         (is_get || request.command == Command::arithmetic);
  Writer writer(output,
                kMostFramingBytes + request.source.size() + (has_value ? response.value_bytes : 0));
  has_value ? writer << "VA " << response.value_bytes : writer << code;
  write_flags(writer, request, response);
  writer << "\r\n";
  if (has_value) (is_get ? writer.value_of(response) : writer << response.number) << "\r\n";
}

}  // namespace stillcached::protocol
