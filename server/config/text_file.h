#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <string_view>

namespace stillcached {

/// Calls `visit` for each line of a small hand-written file, except blank lines and those that
/// start with #. The file may have a byte-order mark and any style of line end, and its last line
/// need not have a line end.
///
/// Throws UsageError if the file cannot be read. If `visit` throws a UsageError, the file's name
/// and the line number are added to its message.
void for_each_line(const std::filesystem::path& path,
                   const std::function<void(std::string_view)>& visit);

/// The same, and `visit` also gets the line's number, which counts from 1.
void for_each_numbered_line(const std::filesystem::path& path,
                            const std::function<void(std::string_view, std::size_t)>& visit);

}  // namespace stillcached
