#pragma once

#include <array>
#include <filesystem>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "server/config/options.h"

namespace stillcached {

/// Who may log in. Thread-safe. It keeps only digests, and no message of it quotes a file's line.
///
/// The logins are the USER:PASSWORD lines of -Y's file. With -S alone they are those of the file
/// $MEMCACHED_SASL_PWDB, or else $MEMCACHED_USERNAME and $MEMCACHED_PASSWORD.
class Credentials {
 public:
  /// Throws UsageError if the options require logins and there are none.
  explicit Credentials(const Options& options);

  /// Reads the file again, and returns whether there is one. If it throws, nothing has changed.
  bool reload();

  /// Takes a time that depends on the arguments' lengths and the number of logins, and no more.
  bool accepts(std::string_view user, std::string_view password) const;

 private:
  using Digest = std::array<unsigned char, 32>;

  static Digest digest_of(std::string_view user, std::string_view password);

  std::optional<std::filesystem::path> file_;
  mutable std::mutex mutex_;
  std::vector<Digest> logins_;
};

}  // namespace stillcached
