/// Finds the data block that may follow a malformed command line. The parser skips that block,
/// since it would otherwise run the client's value as commands.
#pragma once

#include <string_view>

#include "protocol/words.h"

namespace stillcached::protocol {

/// The data block that follows a command line.
struct DataBlock {
  DataLength bytes = kNoData;
  /// Set if the line is so malformed that the client may or may not send a block of this length.
  bool is_in_doubt = false;
};

/// For a line that was refused before its block's length was known. `name` is its first word, which
/// is empty if it starts with a space, and `words` is the rest.
DataBlock data_after_refused_line(std::string_view name, Words words);

}  // namespace stillcached::protocol
