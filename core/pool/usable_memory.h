#pragma once

#include <cstddef>
#include <filesystem>

namespace stillcached {

/// The machine's memory, or the lowest limit that a control group (version 2) sets for this
/// process. Only tests pass a `root`, below which /proc and /sys are then read.
std::size_t usable_memory_bytes(const std::filesystem::path& root = "/");

}  // namespace stillcached
