#pragma once

#include "client/commands/command.h"

namespace stillcached::client {

/// Runs the commands of standard input. At a terminal they are typed and edited, and a failure ends
/// nothing. Otherwise they are a script, which ends at its first failure; a miss is none.
ExitStatus run_prompt(Remote& remote, Output& output);

}  // namespace stillcached::client
