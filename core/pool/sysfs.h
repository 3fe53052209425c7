/// Reading what the kernel says in sysfs and procfs. Private to this folder.
#pragma once

#include <sys/sysmacros.h>
#include <sys/types.h>

#include <filesystem>
#include <fstream>
#include <string>
#include <system_error>
#include <vector>

#include <fmt/format.h>

namespace stillcached {

/// Empty if the file cannot be read.
inline std::string first_line_of(const std::filesystem::path& path) {
  std::string line;
  std::getline(std::ifstream(path), line);
  return line;
}

/// Empty if the folder cannot be read.
inline std::vector<std::filesystem::path> entries_of(const std::filesystem::path& folder) {
  std::vector<std::filesystem::path> entries;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder, error); !error && entry != end(entry);
       entry.increment(error)) {
    entries.push_back(entry->path());
  }
  return entries;
}

/// Returns a device's folder below /sys/devices, or an empty path. `kind` is "block" or "char".
inline std::filesystem::path folder_of_device(const char* kind, dev_t device) {
  std::error_code ignored;
  return std::filesystem::canonical(
      fmt::format("/sys/dev/{}/{}:{}", kind, major(device), minor(device)), ignored);
}

}  // namespace stillcached
