/// The text commands that concern the whole server.
#pragma once

#include <string_view>

#include "protocol/request.h"
#include "protocol/words.h"

namespace stillcached::protocol {

/// Parses the command `name` and its arguments. Rejects the request if `name` is not a command.
void parse_admin(std::string_view name, Words words, Request& request);

/// Parses the words after `stats`. The binary protocol sends the same words as the key.
void parse_stats(Words words, Request& request);

}  // namespace stillcached::protocol
