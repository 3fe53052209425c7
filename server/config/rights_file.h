#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "server/rights/rights.h"

namespace stillcached {

/// The contents of the file of --rights. Its lines are `USER admin`, `USER write PREFIX...` and
/// `USER read PREFIX...`, and those of one user add up.
class RightsFile {
 public:
  /// `users` are those who can log in. Throws UsageError if the file cannot be read, has a bad
  /// line, or has no line for one of them.
  RightsFile(const std::filesystem::path& path, const std::set<std::string>& users);

  /// Requires one of the constructor's `users`.
  const Rights& rights_of(const std::string& user) const { return rights_.at(user); }

  /// Names the first line whose user cannot log in, if there is one. Such a line grants nothing. It
  /// is no fault, since a login that is removed must stop working even if its line is forgotten.
  const std::optional<std::string>& warning() const { return warning_; }

 private:
  std::map<std::string, Rights> rights_;
  std::optional<std::string> warning_;
};

}  // namespace stillcached
