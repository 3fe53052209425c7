/// The server's log, on standard error. Thread-safe. Messages are made printable here.
#pragma once

#include <cstdint>
#include <string_view>

namespace stillcached::logging {

/// 0 logs starts, stops and trouble; 1 adds refused connections; 2 adds every connection.
void set_verbosity(std::uint64_t verbosity);
bool logs_connections();

void warning(std::string_view message);
void notice(std::string_view message);
void detail(std::string_view message);
void connection(std::string_view message);

}  // namespace stillcached::logging
