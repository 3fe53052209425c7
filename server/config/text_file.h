#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <string_view>

namespace stillcached {

/// Visits the lines of a small file that a person wrote, but for blank ones and those that start
/// with #. The file may have a byte-order mark, any line ends, and no last one.
///
/// Throws UsageError, and adds the file and the line to one that `visit` throws.
void for_each_line(const std::filesystem::path& path,
                   const std::function<void(std::string_view)>& visit);

}  // namespace stillcached
