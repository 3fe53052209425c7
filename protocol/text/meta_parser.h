/// Parses the command lines of the meta protocol: mg, ms, md, ma, me and mn.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "protocol/request.h"
#include "protocol/text/letter_set.h"
#include "protocol/words.h"

namespace stillcached::protocol {

inline bool is_meta_command(std::string_view name) {
  return name.size() == 2 && name.front() == 'm' && LetterSet("gsdaen").has(name.back());
}

/// Returns the length of the data block, if the line gives one, even if the request is bad.
DataLength parse_meta(std::string_view name, Words words, Request& request, KeyBuffer& key_buffer);

}  // namespace stillcached::protocol
