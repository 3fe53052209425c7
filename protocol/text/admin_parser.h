/// The text commands that concern the whole server.
#pragma once

#include <string_view>

#include "protocol/request.h"
#include "protocol/words.h"

namespace stillcached::protocol {

/// Also rejects a `name` that is no command.
void parse_admin(std::string_view name, Words words, Request& request);

/// What follows the word `stats`. The binary protocol has the same in its key.
void parse_stats(Words words, Request& request);

}  // namespace stillcached::protocol
