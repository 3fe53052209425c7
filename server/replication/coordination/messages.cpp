#include "server/replication/coordination/messages.h"

#include <algorithm>
#include <cstddef>
#include <type_traits>

namespace stillcached::replication {
namespace {

constexpr char kMessageVersion = 1;
constexpr std::size_t kLongestText = 300;

bool is_printable(char byte) { return byte >= ' ' && byte <= '~'; }

// Each of these passes the fields to a FieldWriter or a FieldReader.

void fields(auto& each, GroupRecord& record) {
  each(record.group_id, record.term, record.role, record.pool_id, record.starts,
       record.whole_since_start, record.cas_ceiling);
}
void fields(auto& each, Introduction& node) {
  each(node.group, node.address, node.run_id, node.is_primary, node.has_own_items, node.successor,
       node.followed, node.rebuilt_from);
  fields(each, node.record);
}
void fields(auto& each, Hello& message) { fields(each, message.node); }
void fields(auto& each, Greeting& message) {
  fields(each, message.node);
  each(message.is_accepted, message.successor_address);
}
void fields(auto& each, Heartbeat& message) {
  each(message.sent, message.echoed, message.promise, message.cas_ceiling, message.is_in_sync,
       message.lag_changes, message.lag);
}
void fields(auto& each, Acknowledgement& message) {
  each(message.sent, message.echoed);
  fields(each, message.record);
}
void fields(auto& /*each*/, HandoverRequest& /*message*/) {}
void fields(auto& each, HandoverRefusal& message) { each(message.reason); }
void fields(auto& each, Handover& message) { fields(each, message.node); }
void fields(auto& /*each*/, Leave& /*message*/) {}

struct FieldWriter {
  void operator()(const auto&... values) { (write(values), ...); }

  void write(std::uint64_t number) {
    for (int shift = 0; shift < 64; shift += 8) bytes += static_cast<char>(number >> shift);
  }
  void write(bool flag) { write(static_cast<std::uint64_t>(flag)); }
  void write(Role role) { write(static_cast<std::uint64_t>(role)); }
  void write(Duration time) { write(static_cast<std::uint64_t>(time.count())); }
  void write(const std::string& text) {
    const std::string_view kept = std::string_view(text).substr(0, kLongestText);
    write(std::uint64_t{kept.size()});
    for (const char byte : kept) bytes += is_printable(byte) ? byte : '?';
  }

  std::string bytes;
};

struct FieldReader {
  void operator()(auto&... values) { (read(values), ...); }

  std::uint64_t number_up_to(std::uint64_t largest) {
    std::uint64_t number = 0;
    int shift = 0;
    for (const char byte : take(8)) {
      number |= std::uint64_t{static_cast<unsigned char>(byte)} << shift;
      shift += 8;
    }
    if (number > largest) is_valid = false;
    return is_valid ? number : 0;
  }
  std::string_view take(std::size_t count) {
    if (count > rest.size()) is_valid = false;
    const std::string_view taken = rest.substr(0, count);
    rest.remove_prefix(taken.size());
    return taken;
  }

  void read(std::uint64_t& number) { number = number_up_to(kLargestNumber); }
  void read(bool& flag) { flag = number_up_to(1) == 1; }
  void read(Role& role) { role = Role{number_up_to(static_cast<std::uint64_t>(Role::replica))}; }
  void read(Duration& time) { time = Duration(number_up_to(kLargestNumber)); }
  void read(std::string& text) {
    text = take(number_up_to(kLongestText));
    if (!std::ranges::all_of(text, is_printable)) is_valid = false;
  }

  std::string_view rest;
  bool is_valid = true;
};

template <std::size_t Index = 0>
std::optional<Message> blank_message(std::size_t index) {
  if constexpr (Index == std::variant_size_v<Message>) {
    return std::nullopt;
  } else {
    return index == Index ? Message(std::in_place_index<Index>) : blank_message<Index + 1>(index);
  }
}

}  // namespace

std::string encode(Message message) {
  FieldWriter writer{{kMessageVersion, static_cast<char>(message.index())}};
  std::visit([&](auto& each) { fields(writer, each); }, message);
  return std::move(writer.bytes);
}

std::optional<Message> decode(std::string_view bytes) {
  if (bytes.size() < 2 || bytes[0] != kMessageVersion) return std::nullopt;
  std::optional<Message> message = blank_message(static_cast<unsigned char>(bytes[1]));
  if (!message) return std::nullopt;
  FieldReader reader{bytes.substr(2)};
  std::visit([&](auto& each) { fields(reader, each); }, *message);
  if (!reader.is_valid || !reader.rest.empty()) return std::nullopt;
  return message;
}

std::string_view why_undecodable(std::string_view bytes) {
  return !bytes.empty() && bytes[0] != kMessageVersion
             ? "it speaks another version of replication; run the same version on both"
             : "it has sent a garbled message";
}

bool is_address(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  return text.size() <= kLongestText && colon != std::string_view::npos &&
         colon + 1 < text.size() &&
         text.find_first_not_of("0123456789", colon + 1) == std::string_view::npos &&
         std::ranges::all_of(text, [](char byte) { return is_printable(byte) && byte != ' '; });
}

}  // namespace stillcached::replication
