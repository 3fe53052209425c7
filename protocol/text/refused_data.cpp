#include "protocol/text/refused_data.h"

#include <array>
#include <cstddef>
#include <cstdint>

#include "protocol/text/store_mode.h"

namespace stillcached::protocol {
namespace {

/// Guesses the length of the data block of a store whose fields are out of place, because one is
/// empty or the key contains a space. The guess is the last number in the line, or the one before
/// it if the command has a CAS id. `field_count` is how many fields the line should have.
DataLength guess_length(Words words, std::size_t field_count, bool has_cas) {
  const bool has_empty_field = words.rest().find("  ") != std::string_view::npos;
  std::array<DataLength, 2> last_numbers = {kNoData, kNoData};
  std::size_t count = 0;
  for (std::string_view word; !(word = words.next()).empty() && word != "noreply"; ++count) {
    if (parse_number<std::uint64_t>(word))
      last_numbers = {Words(word).take_length(), last_numbers[0]};
  }
  return has_empty_field || count > field_count ? last_numbers[has_cas ? 1 : 0] : kNoData;
}

/// The line should be `KEY FLAGS TTL LENGTH [CAS]`.
DataBlock data_after_store(const Words fields, bool has_cas) {
  Words words = fields;
  words.next();
  std::uint64_t client_flags = 0;
  std::int64_t ttl = 0;
  const bool has_flags = words.take_number(client_flags);
  const bool has_ttl = words.take_number(ttl);
  const DataLength stated = words.take_length();
  const bool is_in_place =
      has_flags && has_ttl && stated != kNoData && !fields.rest().starts_with("  ");
  const DataLength guess = is_in_place ? kNoData : guess_length(fields, has_cas ? 5 : 4, has_cas);
  if (guess != kNoData && guess != stated) return {guess, true};
  return {stated, has_cas && words.next().empty()};
}

/// A line that starts with a space is not a valid command. But if it looks like a store, the client
/// may still send a data block.
DataBlock data_after_indented_line(Words words) {
  const std::string_view name = words.next();
  if (name != "ms" && !store_mode(name)) return {};
  for (int field = name == "ms" ? 1 : 3; field > 0; --field) words.next();
  return {words.take_length(), true};
}

}  // namespace

// Out of line, so that the parser's path for good requests stays small.
[[gnu::noinline]] DataBlock data_after_refused_line(std::string_view name, Words words) {
  if (store_mode(name)) return data_after_store(words, name == "cas");
  if (name == "ms") return {guess_length(words, 2, false), true};
  return name.empty() ? data_after_indented_line(words) : DataBlock{};
}

}  // namespace stillcached::protocol
