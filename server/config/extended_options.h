/// Parses the extended options, which are given with -o.
#pragma once

#include <string_view>

#include "server/config/options.h"

namespace stillcached {

/// `list` is WORD or WORD=VALUE, separated by commas. Throws UsageError.
void apply_extended_options(std::string_view list, Options& options);

std::string_view extended_options_help();

}  // namespace stillcached
