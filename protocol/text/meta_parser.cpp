#include "protocol/text/meta_parser.h"

#include <algorithm>

#include "protocol/key_text.h"
#include "protocol/text/ttl_word.h"

namespace stillcached::protocol {
namespace {

/// The most words in a line, counting the command and the key.
constexpr std::size_t kMaxWords = 20;
constexpr std::size_t kMaxOpaqueBytes = 31;

/// Reads the flags of any meta command. As in memcached, a flag that belongs to a different command
/// is checked and then ignored.
class FlagReader {
 public:
  FlagReader(Request& request, KeyBuffer& key_buffer) : request_(request), key_buffer_(key_buffer) {
    request.ttl_order = {};
  }

  /// If several flags have bad values, returns the fault of the last one.
  Fault read_all(Words words) {
    for (std::string_view word; !(word = words.next()).empty();) {
      const char letter = word.front();
      // memcached reports a byte beyond printable ASCII as a duplicate flag.
      if (static_cast<unsigned char>(letter) > '~' || seen_.has(letter)) {
        return Fault::duplicate_flag;
      }
      seen_.add(letter);
      if (!kSwitches.has(letter) && !read(letter, word.substr(1))) return Fault::bad_flag;
    }
    request_.wants_value = seen_.has('v');
    request_.wants_details = seen_.has('h') || seen_.has('l');
    request_.wants_reply = !seen_.has('q');
    request_.counts_as_read = !seen_.has('u');
    request_.invalidates = seen_.has('I');
    request_.keeps_key = seen_.has('x');
    return fault_;
  }

  char mode_or(char usual) const { return seen_.has('M') ? mode_ : usual; }
  bool is_opaque_too_long() const { return is_opaque_too_long_; }

 private:
  /// The flags that take no value. Of these, c, f, k and s matter only to the encoder, which reads
  /// them from the request's source. P and L are hints for proxies.
  static constexpr LetterSet kSwitches{"vhlquIxcfksPL"};

  bool read(char letter, std::string_view token) {
    switch (letter) {
      case 'b':
        return take(request_.key, decode_base64_key(request_.key, key_buffer_), Fault::bad_base64);
      case 'T':
        return take_ttl(request_.ttl, TtlStep::set, token);
      case 'N':
        return take_ttl(request_.vivify_ttl, TtlStep::vivify, token);
      case 'R':
        return take_ttl(request_.recache_ttl, TtlStep::recache, token);
      case 't':
        return add_step(TtlStep::report);
      case 'C':
        return take(request_.expected_cas, parse_number<std::uint64_t>(token), Fault::bad_token);
      case 'E':
        return take(request_.new_cas, parse_number<std::uint64_t>(token), Fault::bad_token);
      case 'F':
        return take(request_.client_flags, parse_number<std::uint32_t>(token), Fault::bad_format);
      case 'D':
        return take(request_.number, parse_number<std::uint64_t>(token), Fault::bad_meta_delta);
      case 'J':
        return take(request_.initial, parse_number<std::uint64_t>(token), Fault::bad_initial);
      case 'M':
        if (!token.empty()) mode_ = token.front();
        return true;
      case 'O':
        is_opaque_too_long_ = token.size() > kMaxOpaqueBytes;
        return true;
      default:
        return false;
    }
  }

  template <typename Field, typename Value>
  bool take(Field& field, const std::optional<Value>& value, Fault fault) {
    if (value) {
      field = Value{*value};
    } else {
      fault_ = fault;
    }
    return true;
  }

  bool take_ttl(std::optional<Ttl>& field, TtlStep step, std::string_view token) {
    add_step(step);
    return take(field, token.starts_with('+') ? std::nullopt : parse_ttl(token), Fault::bad_token);
  }

  /// Duplicate flags are rejected earlier, so `ttl_order` always has a free entry.
  bool add_step(TtlStep step) {
    *std::ranges::find(request_.ttl_order, TtlStep::none) = step;
    return true;
  }

  Request& request_;
  KeyBuffer& key_buffer_;
  LetterSet seen_;
  Fault fault_ = Fault::none;
  char mode_ = ' ';
  bool is_opaque_too_long_ = false;
};

bool has_more_than(std::size_t count, Words words) {
  if (words.rest().size() <= 2 * count) return false;
  while (count-- > 0) words.next();
  return !words.next().empty();
}

Fault finish_store(char mode, Request& request) {
  constexpr std::string_view kLetters = "SERAP";
  constexpr std::array kModes = {Mode::set, Mode::add, Mode::replace, Mode::append, Mode::prepend};
  const std::size_t position = kLetters.find(mode);
  if (position == std::string_view::npos) return Fault::bad_store_mode;
  request.mode = kModes[position];
  request.failure_drops_old = true;
  if (request.mode == Mode::replace && request.expected_cas) request.mode = Mode::set;
  if (request.mode == Mode::add || (request.mode != Mode::set && request.expected_cas == 0)) {
    request.expected_cas.reset();
  }
  return Fault::none;
}

Fault finish_arithmetic(char mode, Request& request) {
  if (request.expected_cas == 0) request.expected_cas.reset();
  request.mode = mode == 'D' || mode == '-' ? Mode::decrement : Mode::increment;
  const bool is_known = request.mode == Mode::decrement || mode == 'I' || mode == '+';
  return is_known ? Fault::none : Fault::bad_arithmetic_mode;
}

Fault parse_flags(Words flags, Request& request, KeyBuffer& key_buffer) {
  const Command command = request.command;
  if (has_more_than(kMaxWords - 1, Words(request.source))) {
    return command == Command::get ? Fault::too_many_get_flags : Fault::too_many_flags;
  }
  request.number = 1;
  FlagReader reader(request, key_buffer);
  Fault fault = reader.read_all(flags);
  if (request.key.size() > kMaxKeyBytes) return Fault::bad_format;
  if (fault != Fault::none) {
    return command == Command::arithmetic ? Fault::bad_arithmetic_flag : fault;
  }
  if (command == Command::store) fault = finish_store(reader.mode_or('S'), request);
  if (command == Command::arithmetic) {
    fault = finish_arithmetic(reader.mode_or('I'), request);
  }
  return fault == Fault::none && reader.is_opaque_too_long() ? Fault::opaque_too_long : fault;
}

Fault parse_inspect(Words flags, Request& request, KeyBuffer& key_buffer) {
  request.wants_details = flags.last() == "w";
  if (flags.next() == "b") {
    const auto key = decode_base64_key(request.key, key_buffer);
    if (!key) return Fault::bad_base64;
    request.key = *key;
  }
  return request.key.size() > kMaxKeyBytes ? Fault::bad_format : Fault::none;
}

Command command_of(char letter) {
  switch (letter) {
    case 'g':
      return Command::get;
    case 's':
      return Command::store;
    case 'd':
      return Command::remove;
    case 'a':
      return Command::arithmetic;
    case 'e':
      return Command::inspect;
    default:
      return Command::no_op;
  }
}

}  // namespace

[[gnu::flatten, gnu::noinline]] DataLength parse_meta(std::string_view name, Words words,
                                                      Request& request, KeyBuffer& key_buffer) {
  request.dialect = Dialect::meta;
  request.command = command_of(name.back());
  if (request.command == Command::no_op) return kNoData;
  request.source = words.rest();
  request.key = words.next();
  const bool is_store = request.command == Command::store;
  const DataLength value_bytes = is_store ? words.take_length() : kNoData;

  if (request.key.empty() || (is_store && value_bytes == kNoData)) {
    request.reject(Fault::bad_format);
    return kNoData;
  }
  const Fault fault = request.command == Command::inspect
                          ? parse_inspect(words, request, key_buffer)
                          : parse_flags(words, request, key_buffer);
  if (fault != Fault::none) request.reject(fault);
  return value_bytes;
}

}  // namespace stillcached::protocol
