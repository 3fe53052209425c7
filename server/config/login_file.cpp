#include "server/config/login_file.h"

#include <openssl/asn1.h>
#include <openssl/err.h>

#include <algorithm>
#include <optional>
#include <utility>

#include <fmt/core.h>

#include "server/config/text_file.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

bool is_utf8(std::string_view text) {
  const int type =
      ASN1_mbstring_copy(nullptr, reinterpret_cast<const unsigned char*>(text.data()),
                         static_cast<int>(text.size()), MBSTRING_UTF8, B_ASN1_UTF8STRING);
  ERR_clear_error();
  return type > 0;
}

}  // namespace

void for_each_login(
    const std::filesystem::path& file,
    const std::function<void(std::string_view user, std::string_view password)>& visit) {
  for_each_line(file, [&](std::string_view line) {
    const std::string_view user = line.substr(0, line.find(':'));
    const std::string_view password = line.substr(std::min(user.size() + 1, line.size()));
    if (user.empty() || password.empty()) throw UsageError("it is not USER:PASSWORD");
    if (!is_utf8(line)) throw UsageError("it is not UTF-8, which is what clients send");
    // There is no telling whether such a blank is intended, and a wrong guess would lock the user
    // out.
    if (user.find_first_of(" \t") != std::string_view::npos || trimmed(password) != password) {
      throw UsageError("there is a blank in the user's name, or at an end of the password");
    }
    visit(user, password);
  });
}

PlainLogin read_first_login(const std::filesystem::path& file) {
  std::optional<PlainLogin> first;
  for_each_login(file, [&](std::string_view user, std::string_view password) {
    if (!first) first = {std::string(user), std::string(password)};
  });
  if (!first) throw UsageError(fmt::format("{} has no USER:PASSWORD line", file.string()));
  return *std::move(first);
}

}  // namespace stillcached
