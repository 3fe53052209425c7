#include "client/insight/reply.h"

#include <algorithm>
#include <utility>

#include "protocol/key_text.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

InsightReply::Rows sorted_rows(const std::map<std::size_t, Fields>& numbered,
                               std::string_view field) {
  // Rows of equal rank keep the server's order.
  std::multimap<std::pair<bool, std::uint64_t>, const Fields*, std::greater<>> ranked;
  for (const auto& [number, row] : numbered)
    ranked.emplace(std::pair(row.text("kind") != "others", row.count(field)), &row);
  InsightReply::Rows rows;
  for (const auto& [rank, row] : ranked) rows.push_back(row);
  return rows;
}

}  // namespace

void Fields::set(std::string_view name, std::string_view value) {
  values_[std::string(name)] = value.substr(0, kMaxFieldBytes);
}

std::optional<std::string_view> Fields::text(std::string_view name) const {
  const auto found = values_.find(name);
  if (found == values_.end()) return std::nullopt;
  return found->second;
}

std::optional<std::string> Fields::decoded(std::string_view name) const {
  const std::optional<std::string_view> word = text(name);
  if (!word) return std::nullopt;
  return protocol::decode_percent_key(*word).value_or(std::string(*word));
}

std::uint64_t Fields::count(std::string_view name) const {
  return protocol::parse_number<std::uint64_t>(text(name).value_or("")).value_or(0);
}

double Fields::ratio(std::string_view name) const {
  const double number = protocol::parse_number<double>(text(name).value_or("")).value_or(0);
  // NaN counts as zero too.
  return number > 0 ? std::min(number, 1.0) : 0;
}

InsightReply::InsightReply(std::span<const protocol::Statistic> lines) {
  constexpr std::string_view kLargest = "largest:";
  for (const protocol::Statistic& line : lines) {
    std::string_view name = line.name;
    const bool is_item = name.starts_with(kLargest);
    if (is_item) name.remove_prefix(kLargest.size());
    const std::size_t colon = name.find(':');
    if (colon == std::string_view::npos) {
      if (!is_item) totals_.set(name, line.value);
      continue;
    }
    const auto number = protocol::parse_number<std::size_t>(name.substr(0, colon));
    if (!number || *number > kMaxRows) continue;
    (is_item ? largest_items_ : rows_)[*number].set(name.substr(colon + 1), line.value);
  }
}

InsightReply::Rows InsightReply::rows_by(std::string_view field) const {
  return sorted_rows(rows_, field);
}

InsightReply::Rows InsightReply::largest_items() const {
  return sorted_rows(largest_items_, "value_bytes");
}

}  // namespace stillcached::client
