#pragma once

#include <optional>
#include <string>
#include <vector>

namespace stillcached {

/// Checks the `words` of a command line that are neither flags nor values of flags. memcached
/// ignores such words, so they are common in existing setups. For example, systemd passes on the
/// `>> log 2>&1` of a line that was written for a shell.
///
/// Returns the warning to log, if any. Throws UsageError for a word that would be harmful to
/// ignore: the name of a pool without its -e, a unit of size, or a mistyped command. A stray
/// `first_argument` is taken to be a mistyped command.
std::optional<std::string> judge_stray_words(const std::vector<std::string>& words,
                                             const std::string& first_argument);

}  // namespace stillcached
