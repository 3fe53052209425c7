#include "client/dump/dump_format.h"

#include <xxhash.h>

#include <utility>

#include <fmt/core.h>

#include "client/base/units.h"
#include "protocol/key_text.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

constexpr std::string_view kSignature = "stillcache dump ";
constexpr unsigned kDumpFormat = 1;
/// Each field ends with a space, eight hexadecimal digits of checksum and a line feed.
constexpr std::size_t kTrailerBytes = 10;
/// An item's line with the longest key has about 800 bytes.
constexpr std::size_t kMaxDumpLineBytes = 1024;

/// Each checksum is the seed of the next, so that a missing or misplaced field is detected too.
std::string next_trailer(std::string_view bytes, std::uint64_t& checksum) {
  checksum = XXH3_64bits_withSeed(bytes.data(), bytes.size(), checksum);
  return fmt::format(" {:08x}\n", static_cast<std::uint32_t>(checksum));
}

}  // namespace

DumpWriter::DumpWriter(Output& output, std::uint64_t expected_items) : output_(output) {
  output_.write(fmt::format("{}{}\n", kSignature, kDumpFormat));
  write_field(fmt::format("begin {}", expected_items));
}

void DumpWriter::add(std::string_view key, std::string_view value, std::uint32_t flags,
                     Expiry expiry) {
  write_field(
      fmt::format("item {} {} {} {}", protocol::percent_encoded(key), flags, expiry, value.size()));
  write_field(value);
  ++items_;
}

void DumpWriter::finish() {
  write_field(fmt::format("end {}", items_));
  output_.flush();
}

void DumpWriter::write_field(std::string_view bytes) {
  output_.write(bytes);
  output_.write(next_trailer(bytes, checksum_));
}

DumpReader::DumpReader(Reader& input, std::string name) : input_(input), name_(std::move(name)) {
  read_first_line();
  protocol::Words words(read_line());
  if (words.next() != "begin") fail_as_damaged();
  expected_items_ = parse_field<std::uint64_t>(words.next());
}

std::optional<Item> DumpReader::next() {
  protocol::Words words(read_line());
  const std::string_view kind = words.next();
  if (kind == "end") {
    if (parse_field<std::uint64_t>(words.next()) != items_) fail_as_damaged();
    const std::uint64_t end = input_.position();
    if (input_.read(1).empty()) return std::nullopt;
    throw BadDump(fmt::format("{} goes on after the end of its dump, at byte {}", name_, end));
  }
  std::optional<std::string> key = protocol::decode_percent_key(words.next());
  if (kind != "item" || !key) fail_as_damaged();
  Item item = {.key = *std::move(key),
               .value = {},
               .flags = parse_field<std::uint32_t>(words.next()),
               .expiry = parse_field<Expiry>(words.next())};
  const auto value_bytes = parse_field<std::size_t>(words.next());
  if (value_bytes > kMaxValueBytes) fail_as_damaged();
  const std::string_view field = input_.read(value_bytes + kTrailerBytes);
  if (field.size() < value_bytes + kTrailerBytes) fail_as_truncated();
  item.value = verified(field);
  ++items_;
  return item;
}

void DumpReader::read_first_line() {
  const std::string_view line = input_.read_line(kMaxDumpLineBytes);
  const std::string wanted = fmt::format("{}{}\n", kSignature, kDumpFormat);
  if (line == wanted) return;
  if (wanted.starts_with(line)) fail_as_truncated();
  if (line.starts_with(kSignature) && line.ends_with('\n')) {
    const std::string_view version =
        line.substr(kSignature.size(), line.size() - kSignature.size() - 1);
    if (protocol::parse_number<unsigned>(version) > kDumpFormat) {
      throw BadDump(
          fmt::format("{} has format {}, which takes a newer stillcache", name_, version));
    }
    fail_as_damaged();
  }
  throw BadDump(name_ +
                " is not a dump of stillcache, from byte 0 on; unpack it if it is compressed");
}

std::string_view DumpReader::read_line() {
  record_start_ = input_.position();
  const std::string_view line = input_.read_line(kMaxDumpLineBytes);
  if (!line.ends_with('\n') && line.size() < kMaxDumpLineBytes) fail_as_truncated();
  return verified(line);
}

std::string_view DumpReader::verified(std::string_view field) {
  if (field.size() < kTrailerBytes) fail_as_damaged();
  const std::string_view bytes = field.substr(0, field.size() - kTrailerBytes);
  if (!field.ends_with(next_trailer(bytes, checksum_))) fail_as_damaged();
  return bytes;
}

template <typename Number>
Number DumpReader::parse_field(std::string_view word) const {
  const std::optional<Number> number = protocol::parse_number<Number>(word);
  if (!number) fail_as_damaged();
  return *number;
}

void DumpReader::fail_as_truncated() const {
  throw BadDump(fmt::format("{} is cut short at byte {}, after {}", name_, input_.position(),
                            format_count(items_, "item")));
}

void DumpReader::fail_as_damaged() const {
  throw BadDump(fmt::format("{} is damaged in the record at byte {}, after {}", name_,
                            record_start_, format_count(items_, "item")));
}

}  // namespace stillcached::client
