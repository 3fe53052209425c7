#include "server/config/rights_file.h"

#include <algorithm>
#include <cstddef>
#include <string_view>
#include <utility>

#include <fmt/core.h>

#include "protocol/key_text.h"
#include "server/config/text_file.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

/// Returns an empty view once no word is left.
std::string_view take_field(std::string_view& line) {
  line = trimmed(line);
  const std::string_view word = line.substr(0, line.find_first_of(" \t"));
  line.remove_prefix(word.size());
  return word;
}

/// Says what the writer has probably meant by a byte that a prefix may have only as %XX. Returns an
/// empty view for any other byte.
std::string_view objection_to(char byte) {
  switch (byte) {
    case '*':
      return "a prefix is no pattern, and needs no *";
    case '#':
      return "a comment needs a line of its own";
    case ',':
    case ';':
      return "only blanks separate prefixes";
    case '"':
    case '\'':
      return "a prefix takes no quotes";
    default:
      // Such a byte may be invisible, or be in another encoding than the clients use.
      return byte > ' ' && byte <= '~' ? "" : "a prefix is written in printable ASCII";
  }
}

std::string parse_prefix(std::string_view word) {
  if (word == "*") return "";
  for (const char byte : word) {
    if (const std::string_view objection = objection_to(byte); !objection.empty()) {
      throw UsageError(fmt::format("in '{}': {}; if the keys have this byte, write %{:02X}", word,
                                   objection, static_cast<unsigned char>(byte)));
    }
  }
  if (std::optional<std::string> prefix = protocol::decode_percent_key(word))
    return *std::move(prefix);
  throw UsageError(fmt::format(
      "in '{}': a prefix has at most {} bytes, and a % only before two hex digits, as in %25", word,
      protocol::kMaxKeyBytes));
}

/// `rest` is what follows the user's name in a line.
void grant(std::string_view rest, Rights& rights) {
  const std::string_view role = take_field(rest);
  const bool has_prefixes = !trimmed(rest).empty();
  if (role == "admin") {
    if (has_prefixes) throw UsageError("nothing may follow admin, neither a prefix nor a comment");
    return rights.make_admin();
  }
  if (role.empty()) throw UsageError("admin, write or read must follow the user, after a blank");
  if (role != "read" && role != "write")
    throw UsageError(fmt::format("the role is admin, write or read, not '{}'", role));
  // Otherwise a template with an empty variable, or a file that is cut short, would open every key.
  if (!has_prefixes) throw UsageError(fmt::format("{} needs a prefix, or * for every key", role));
  for (std::string_view word; !(word = take_field(rest)).empty();) {
    const std::string prefix = parse_prefix(word);
    role == "read" ? rights.allow_reading(prefix) : rights.allow_writing(prefix);
  }
}

}  // namespace

RightsFile::RightsFile(const std::filesystem::path& path, const std::set<std::string>& users) {
  std::optional<std::string> stray_line;
  for_each_numbered_line(path, [&](std::string_view line, std::size_t number) {
    const std::string user(take_field(line));
    // This comes first, so that no message quotes a password if the file of logins is given here.
    if (user.find(':') != std::string::npos)
      throw UsageError("a user has no colon; a line is USER ROLE PREFIX..., and has no password");
    grant(line, rights_[user]);
    if (!stray_line && !users.contains(user))
      stray_line = fmt::format("{}, line {}: '{}' is not a login", path.string(), number, user);
  });
  const auto missing = std::ranges::find_if_not(
      users, [this](const std::string& user) { return rights_.contains(user); });
  if (missing != users.end()) {
    // A stray line is then likely to be that login's, with a mistyped name.
    throw UsageError(
        stray_line ? fmt::format("{}, and the login '{}' has no line", *stray_line, *missing)
                   : fmt::format("{} has no line for the login '{}'; add one, or remove the login",
                                 path.string(), *missing));
  }
  if (stray_line) warning_ = *stray_line + ", so the line has no effect";
}

}  // namespace stillcached
