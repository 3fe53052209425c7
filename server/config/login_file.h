/// Files of USER:PASSWORD lines. The error messages never quote a line.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>

namespace stillcached {

/// A login that this server gives to another.
struct PlainLogin {
  std::string user;
  std::string password;
};

/// Throws UsageError if the file cannot be read, or a line is not a login.
void for_each_login(
    const std::filesystem::path& file,
    const std::function<void(std::string_view user, std::string_view password)>& visit);

/// Throws like `for_each_login`, and also if the file has no login.
PlainLogin read_first_login(const std::filesystem::path& file);

}  // namespace stillcached
