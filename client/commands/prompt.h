#pragma once

#include "client/commands/command.h"

namespace stillcached::client {

/// Runs the commands on standard input. At a terminal this is an interactive prompt, which
/// continues after a failure. Otherwise the input is a script, which stops at its first failure; a
/// miss does not count as one.
ExitStatus run_prompt(Remote& remote, Output& output);

}  // namespace stillcached::client
