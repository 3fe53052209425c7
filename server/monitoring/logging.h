/// The server's log, on standard error. Thread-safe. Messages are made printable here.
#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>

namespace stillcached::logging {

/// 0 logs starts, stops and trouble; 1 adds clients that are refused or dropped; 2 adds every
/// connection and request. It does not order any other memory access, so the request path reads it
/// with a relaxed load.
inline std::atomic<std::uint64_t> verbosity{0};

inline bool logs_traffic() { return verbosity.load(std::memory_order_relaxed) >= 2; }

void warning(std::string_view message);
void notice(std::string_view message);
void detail(std::string_view message);
void traffic(std::string_view message);

}  // namespace stillcached::logging
