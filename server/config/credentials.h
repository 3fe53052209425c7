#pragma once

#include <array>
#include <atomic>
#include <filesystem>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/config/options.h"

namespace stillcached {

/// One user with one password. A connection holds on to the login that has admitted it.
struct Login {
  std::string user;
  std::array<unsigned char, 32> digest{};
  /// It has been removed, or its password changed. Never becomes false again.
  std::atomic<bool> is_revoked{false};
};

/// Who may log in. Thread-safe. It keeps no password, and no message of it quotes a file's line.
///
/// The logins are the USER:PASSWORD lines of -Y's file. With -S alone they are those of the file
/// $MEMCACHED_SASL_PWDB, or else $MEMCACHED_USERNAME and $MEMCACHED_PASSWORD.
class Credentials {
 public:
  /// Throws UsageError if the options require logins and there are none.
  explicit Credentials(const Options& options);

  /// Reads the file again, revokes the logins that it has no more, and returns whether there is a
  /// file. If it throws, nothing has changed.
  bool reload();

  /// Null if there is no such login. Takes a time that depends on the arguments' lengths and the
  /// number of logins, and no more.
  std::shared_ptr<const Login> find(std::string_view user, std::string_view password) const;

 private:
  std::optional<std::filesystem::path> file_;
  mutable std::mutex mutex_;
  std::vector<std::shared_ptr<Login>> logins_;
};

}  // namespace stillcached
