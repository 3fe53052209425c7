#pragma once

#include <optional>
#include <string_view>

#include "protocol/request.h"

namespace stillcached::protocol {

/// The mode of a classic command that stores a value, or nothing for any other command.
inline std::optional<Mode> store_mode(std::string_view name) {
  if (name == "set" || name == "cas") return Mode::set;
  if (name == "add") return Mode::add;
  if (name == "replace") return Mode::replace;
  if (name == "append") return Mode::append;
  if (name == "prepend") return Mode::prepend;
  return std::nullopt;
}

}  // namespace stillcached::protocol
