/// The commands on replication: group and promote.
#include <algorithm>
#include <array>
#include <map>

#include "client/commands/command.h"

namespace stillcached::client {
namespace {

using GroupRow = std::array<std::string, 5>;

/// A value of `stats` is one word, in which a space is written as %20.
std::string with_spaces(std::string value) {
  constexpr std::string_view kSpace = "%20";
  for (std::size_t place = 0; (place = value.find(kSpace, place)) != std::string::npos;)
    value.replace(place, kSpace.size(), " ");
  return value;
}

/// The lines of `stats replication`, by their names. A line that is missing is empty.
class GroupView {
 public:
  explicit GroupView(const Statistics& lines) {
    for (const auto& [name, value] : lines) lines_[name] = value;
  }

  bool has(const std::string& name) const { return lines_.contains(name); }
  std::string operator[](const std::string& name) const {
    return has(name) ? as_text(with_spaces(lines_.at(name))) : "";
  }

  GroupRow row(std::string address, const std::string& prefix) const {
    const GroupView& view = *this;
    const bool lags =
        view[prefix + "role"] == "replica" && view[prefix + "state"] != "disconnected";
    return {std::move(address), view[prefix + "role"], view[prefix + "state"],
            lags ? view[prefix + "lag_changes"] : "-", lags ? view[prefix + "lag_seconds"] : "-"};
  }

 private:
  std::map<std::string, std::string> lines_;
};

std::string heading_of(const GroupView& view) {
  if (view["mode"] == "off") return "not in a group";
  if (view["mode"] == "standby") return fmt::format("without etcd, async, term {}", view["term"]);
  return fmt::format("group {}, {}, term {}{}", view["group"], view["mode"], view["term"],
                     view["etcd_reachable"] == "0" ? ", etcd is out of reach" : "");
}

CommandResult show_group(Context& context, const Arguments& /*arguments*/) {
  Session& session = context.remote.session();
  const GroupView view(session.stats("replication"));
  std::vector<GroupRow> rows = {{"NODE", "ROLE", "STATE", "LAG (CHANGES)", "LAG (SECONDS)"},
                                view.row(session.channel().socket().name(), "")};
  for (std::size_t number = 0; view.has(fmt::format("peer:{}:address", number)); ++number) {
    const std::string prefix = fmt::format("peer:{}:", number);
    rows.push_back(view.row(view[prefix + "address"], prefix));
  }
  std::size_t width = 0;
  for (const GroupRow& row : rows) width = std::max(width, row[0].size());
  context.output.write(heading_of(view) + "\n");
  for (const GroupRow& row : rows) {
    context.output.write(fmt::format("{:{}}  {:7}  {:12}  {:>13}  {:>13}\n", row[0], width, row[1],
                                     row[2], row[3], row[4]));
  }
  if (view.has("trouble")) context.output.write(view["trouble"] + "\n");
  return {};
}

CommandResult promote(Context& context, const Arguments& arguments) {
  Session& session = context.remote.session();
  if (const std::optional<std::string> refusal = session.promote(arguments.has("force"))) {
    session.channel().socket().fail("was not promoted: " + as_text(*refusal));
  }
  return {"it is the primary"};
}

}  // namespace

std::vector<Command> group_commands() {
  return {
      {"group",
       "",
       "Show the primary and the replicas",
       show_group,
       {},
       "It shows what this node knows. The primary knows most."},
      {"promote",
       "",
       "Make this replica the primary",
       promote,
       {{"force", "", "Even if the primary does not answer"}},
       "The primary hands its role over, and nothing is lost. With --force, what this node\nhas "
       "missed is lost, and a primary that is still running must be stopped by you."},
  };
}

}  // namespace stillcached::client
