#include "server/replication/coordination/group_keys.h"

#include <algorithm>
#include <charconv>
#include <string_view>

#include <fmt/format.h>

#include "server/replication/coordination/messages.h"

namespace stillcached::replication {
namespace {

constexpr std::string_view kLeaderKey = "leader";
constexpr std::string_view kStateKey = "state";
constexpr std::string_view kReportsKey = "reports/";
/// etcd allows 128 operations in a transaction.
constexpr std::size_t kMostReports = 2 * kMostMembers;

/// Removes from `text`, and returns, what lies before the first `separator`.
std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view taken = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), taken.size() + 1));
  return taken;
}

std::optional<std::uint64_t> parse_number(std::string_view text, int base = 10) {
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, base);
  if (error != std::errc() || end != text.end() || number > kLargestNumber) return std::nullopt;
  return number;
}

std::vector<std::string_view> values_of(std::string_view line, std::string_view name) {
  std::vector<std::string_view> values;
  while (!line.empty() && values.size() <= kMostMembers) {
    std::string_view word = take_until(line, ' ');
    if (take_until(word, '=') == name) values.push_back(word);
  }
  return values;
}

std::optional<std::uint64_t> number_of(std::string_view line, std::string_view name,
                                       int base = 10) {
  const std::vector<std::string_view> values = values_of(line, name);
  return values.size() == 1 ? parse_number(values[0], base) : std::nullopt;
}

std::optional<Member> parse_member(std::string_view text) {
  const auto pool_id = parse_number(take_until(text, ','), 16);
  const auto start = parse_number(take_until(text, ','));
  if (!pool_id || *pool_id == 0 || !start || !is_address(text)) return std::nullopt;
  return Member{*pool_id, *start, std::string(text)};
}

std::optional<SharedState> parse_state(std::string_view line) {
  const auto group_id = number_of(line, "id", 16);
  const auto term = number_of(line, "term");
  const auto change = number_of(line, "change");
  const auto cas_ceiling = number_of(line, "cas_ceiling");
  const auto lease = number_of(line, "lease");
  if (!group_id || !term || !change || !cas_ceiling || !lease || *lease == 0 ||
      std::chrono::seconds(*lease) > kLongestLease) {
    return std::nullopt;
  }
  SharedState state{.group_id = *group_id,
                    .term = *term,
                    .change = *change,
                    .cas_ceiling = *cas_ceiling,
                    .lease = std::chrono::seconds(*lease),
                    .rebuilt_from = number_of(line, "rebuilt_from").value_or(0)};
  for (const std::string_view text : values_of(line, "member")) {
    const std::optional<Member> member = parse_member(text);
    if (!member || state.group_id == 0 || state.members.size() == kMostMembers) return std::nullopt;
    state.members.push_back(*member);
  }
  return state;
}

std::string format_state(const SharedState& state) {
  std::string line =
      fmt::format("id={:x} term={} change={} cas_ceiling={} lease={}", state.group_id, state.term,
                  state.change, state.cas_ceiling, state.lease.count());
  if (state.rebuilt_from != 0) line += fmt::format(" rebuilt_from={}", state.rebuilt_from);
  for (const Member& member : state.members) {
    line += fmt::format(" member={:x},{},{}", member.pool_id, member.start, member.address);
  }
  return line;
}

std::optional<Leader> parse_leader(const etcd::KeyValue& key) {
  const std::vector<std::string_view> addresses = values_of(key.value, "address");
  // A key without a lease was put there by hand, and would never go.
  if (addresses.size() != 1 || !is_address(addresses[0]) || key.lease == 0) return std::nullopt;
  return Leader{std::string(addresses[0]), key.lease};
}

std::optional<Report> parse_report(std::string_view name, std::string_view line) {
  const auto pool_id = parse_number(name, 16);
  const auto revision = number_of(line, "state_revision");
  const auto cas_ceiling = number_of(line, "cas_ceiling");
  if (!pool_id || !revision || !cas_ceiling) return std::nullopt;
  return Report{*pool_id, static_cast<etcd::Revision>(*revision), number_of(line, "position"),
                *cas_ceiling};
}

}  // namespace

const Member* SharedState::find(std::uint64_t pool_id) const {
  const auto found = std::ranges::find(members, pool_id, &Member::pool_id);
  return found == members.end() ? nullptr : &*found;
}

const Report* GroupView::report_of(std::uint64_t pool_id) const {
  const auto found = std::ranges::find(reports, pool_id, &Report::pool_id);
  return found == reports.end() ? nullptr : &*found;
}

GroupView GroupKeys::parse(const std::vector<etcd::KeyValue>& keys) const {
  GroupView view;
  for (const etcd::KeyValue& key : keys) {
    if (!key.key.starts_with(prefix_)) continue;
    const std::string_view name = std::string_view(key.key).substr(prefix_.size());
    if (name == kLeaderKey) {
      view.leader = parse_leader(key);
      view.leader_revision = key.modified;
    } else if (name == kStateKey) {
      view.state = parse_state(key.value);
      view.state_revision = key.modified;
    } else if (name.starts_with(kReportsKey) && view.report_keys.size() < kMostReports) {
      view.report_keys.push_back(key.key);
      const auto report = parse_report(name.substr(kReportsKey.size()), key.value);
      if (report) view.reports.push_back(*report);
    }
  }
  std::erase_if(view.reports,
                [&](const Report& report) { return report.state_revision != view.state_revision; });
  return view;
}

etcd::Transaction GroupKeys::lead(const GroupView& view, const SharedState& state,
                                  etcd::LeaseId lease) const {
  etcd::Transaction transaction = replace_state(view, state);
  transaction.puts.push_back(
      {fmt::format("{}{}", prefix_, kLeaderKey),
       fmt::format("address={} term={}", state.members.front().address, state.term), lease});
  transaction.deletions = view.report_keys;
  return transaction;
}

etcd::Transaction GroupKeys::replace_state(const GroupView& view, const SharedState& state) const {
  etcd::Transaction transaction = if_unchanged(view);
  transaction.puts.push_back({fmt::format("{}{}", prefix_, kStateKey), format_state(state)});
  return transaction;
}

etcd::Transaction GroupKeys::report(const GroupView& view, const Report& report) const {
  std::string line =
      fmt::format("state_revision={} cas_ceiling={}", report.state_revision, report.cas_ceiling);
  if (report.position) line += fmt::format(" position={}", *report.position);
  etcd::Transaction transaction = if_unchanged(view);
  transaction.puts.push_back({fmt::format("{}{}{:x}", prefix_, kReportsKey, report.pool_id), line});
  return transaction;
}

etcd::Transaction GroupKeys::if_unchanged(const GroupView& view) const {
  etcd::Transaction transaction{.prefix = prefix_};
  transaction.conditions.push_back({prefix_ + std::string(kLeaderKey), view.leader_revision});
  transaction.conditions.push_back({prefix_ + std::string(kStateKey), view.state_revision});
  return transaction;
}

}  // namespace stillcached::replication
