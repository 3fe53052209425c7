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

#include "server/config/login_file.h"
#include "server/config/options.h"
#include "server/rights/rights.h"

namespace stillcached {

/// One user with one password. A connection keeps a pointer to the Login that it logged in with, so
/// that it can be closed if that is revoked.
struct Login {
  std::string user;
  std::array<unsigned char, 32> digest{};
  Rights rights;
  /// Set when a reload finds the user removed, or the password or the rights changed. Never becomes
  /// false again.
  std::atomic<bool> is_revoked{false};
};

/// The users who may log in. Thread-safe. It keeps only digests of passwords, but for `own_login`,
/// and its error messages never quote a line of the file.
///
/// The logins are the USER:PASSWORD lines of -Y's file. With -S alone they are those of the file
/// $MEMCACHED_SASL_PWDB, or else $MEMCACHED_USERNAME and $MEMCACHED_PASSWORD. Their rights are
/// in the file of --rights; without it, each is an administrator.
class Credentials {
 public:
  /// Throws UsageError if the options require logins and there are none, or if a file is bad.
  explicit Credentials(const Options& options);

  /// Reads the files again, and revokes the logins that are gone or have other rights. Returns
  /// false if there is no file to read. If it throws, nothing has changed.
  bool reload();

  /// What is probably a mistake in the files as they were last read, if anything.
  std::optional<std::string> warning() const;

  /// Returns null if there is no such login. The time that it takes depends only on the lengths of
  /// the arguments and on the number of logins.
  std::shared_ptr<const Login> find(std::string_view user, std::string_view password) const;

  /// The login that this server gives to other nodes: that of --replication-login, or else its own
  /// first administrator's. A server without a flag of replication gives none, since any client
  /// that has taken its role could otherwise learn another user's password.
  std::optional<PlainLogin> own_login() const;

 private:
  std::vector<PlainLogin> read_plain_logins() const;
  void read_logins();

  const bool keeps_own_login_;
  std::optional<std::filesystem::path> own_file_;
  std::optional<std::filesystem::path> file_;
  std::optional<std::filesystem::path> rights_file_;
  mutable std::mutex mutex_;
  std::vector<std::shared_ptr<Login>> logins_;
  std::optional<PlainLogin> own_login_;
  std::optional<std::string> warning_;
};

}  // namespace stillcached
