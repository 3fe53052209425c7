#pragma once

#include <optional>
#include <string>
#include <vector>

namespace stillcached {

/// Judges the `words` of a command line that are neither flags nor their values. memcached ignores
/// them, so they are common: systemd passes on the `>> log 2>&1` of a file written for a shell.
///
/// Returns the warning to give, if any. Throws UsageError for a word whose loss would do harm: the
/// name of a pool without its -e, a unit, or a mistyped command, which `first_argument` is if it is
/// stray.
std::optional<std::string> judge_stray_words(const std::vector<std::string>& words,
                                             const std::string& first_argument);

}  // namespace stillcached
