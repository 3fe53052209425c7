#include "client/session/raw_request.h"

#include <algorithm>
#include <initializer_list>
#include <stdexcept>
#include <utility>

#include "protocol/request.h"
#include "protocol/text/store_mode.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

bool is_any_of(std::string_view word, std::initializer_list<std::string_view> choices) {
  return std::ranges::find(choices, word) != choices.end();
}

/// `words` follow the name of a command that stores a value.
std::size_t announced_bytes(std::string_view name, protocol::Words words) {
  using protocol::parse_number;
  const bool is_meta = name == "ms";
  bool is_sound = words.next().size() <= protocol::kMaxKeyBytes;
  if (!is_meta) {
    is_sound &= parse_number<std::uint32_t>(words.next()).has_value();
    is_sound &= parse_number<std::int64_t>(words.next()).has_value();
  }
  const auto bytes = parse_number<std::size_t>(words.next());
  if (name == "cas") is_sound &= parse_number<std::uint64_t>(words.next()).has_value();
  if (!is_meta) is_sound &= is_any_of(words.next(), {"", "noreply"}) && words.next().empty();
  if (is_sound && bytes && *bytes <= kMaxValueBytes) return *bytes;
  std::string form = is_meta ? " KEY BYTES [FLAG...]" : " KEY FLAGS EXPIRY BYTES";
  if (name == "cas") form += " CAS_ID";
  throw std::invalid_argument("write " + std::string(name) + form +
                              ", with a key of up to 250 bytes");
}

struct RawLine {
  std::string_view text;
  std::string_view end;  ///< memcached ends some lines with LF alone
};

/// Throws if the line is an error.
RawLine read_raw_line(Channel& channel) {
  const std::string_view line = channel.read_line(Channel::kMaxLineBytes);
  if (!line.ends_with('\n')) channel.fail_on_reply(line);
  const std::size_t length = line.size() - (line.ends_with("\r\n") ? 2 : 1);
  for (const std::string_view error : {"ERROR", "CLIENT_ERROR", "SERVER_ERROR", "BADCLASS", "BUSY",
                                       "MEMLIMIT_", "WATCHER_TOO_MANY"}) {
    if (line.starts_with(error)) channel.fail_on_reply(line.substr(0, length));
  }
  return {line.substr(0, length), line.substr(length)};
}

/// Returns the length of the data block that follows a line of a reply, if one does.
std::optional<std::size_t> block_after(Channel& channel, std::string_view line) {
  protocol::Words words(line);
  const std::string_view status = words.next();
  if (status == "VALUE") {
    words.next();
    words.next();
  } else if (status != "VA") {
    return std::nullopt;
  }
  const auto bytes = protocol::parse_number<std::size_t>(words.next());
  if (!bytes || *bytes > kMaxValueBytes) channel.fail_on_reply(line);
  return bytes;
}

}  // namespace

RawRequest::RawRequest(std::string line) : line_(std::move(line)) {
  line_.erase(0, line_.find_first_not_of(' '));
  if (line_.empty()) throw std::invalid_argument("the request is empty");
  if (line_.find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos)
    throw std::invalid_argument("a request is one line; give a data block with --data or --file");
  protocol::Words words(line_);
  name_ = words.next();
  if (name_ == "replicate")
    throw std::invalid_argument("replicate starts a stream that only a replica can read");
  if (name_ == "ms" || protocol::store_mode(name_)) data_bytes_ = announced_bytes(name_, words);
  is_listing_ = name_ == "lru_crawler" && is_any_of(words.next(), {"metadump", "mgdump"});
}

void RawRequest::run(Session& session, std::string_view data, const PartVisitor& visit) const {
  Channel& channel = session.channel();
  if (!session.speaks_text())
    channel.socket().fail("speaks only the binary protocol, and raw sends text");
  channel.send(line_, "\r\n", data, data_bytes_ ? "\r\n" : "");
  if (!is_listing_ && !is_endless() && name_ != "version") {
    channel.send("version\r\n");
    try {
      read_until_marker(channel, visit);
    } catch (const ConnectionClosed&) {
      if (name_ != "quit" && name_ != "shutdown") throw;
    }
    return;
  }
  for (bool has_more = true; has_more;) {
    const RawLine line = read_raw_line(channel);
    visit(line.text, line.end);
    // Once the server has accepted a watch, silence only means that nothing happens.
    if (is_endless()) channel.socket().disable_timeout();
    has_more = is_endless() || (is_listing_ && line.text != "END" && line.text != "EN");
  }
}

void RawRequest::read_until_marker(Channel& channel, const PartVisitor& visit) const {
  const bool returns_values = is_any_of(name_, {"get", "gets", "gat", "gats", "mg", "ma"});
  for (RawLine line; !(line = read_raw_line(channel)).text.starts_with("VERSION ");) {
    const auto bytes = returns_values ? block_after(channel, line.text) : std::nullopt;
    visit(line.text, line.end);
    if (!bytes) continue;
    const std::string_view block = channel.read(*bytes + 2);
    if (!block.ends_with("\r\n"))
      channel.socket().fail("sent a value of another length than it said");
    visit(block.substr(0, *bytes), "\r\n");
  }
}

}  // namespace stillcached::client
