#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

namespace stillcached {

/// A fault in the command line, as opposed to one in the machine or the pool.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Options {
  static constexpr std::size_t kDefaultMemoryBytes = std::size_t{64} << 20;

  std::vector<std::string> listen;  ///< empty: loopback
  std::uint16_t port = 11211;
  std::size_t max_connections = 1024;
  std::size_t worker_threads = 4;
  std::size_t rehash_threads = 1;
  std::optional<std::filesystem::path> pool_path;
  std::optional<std::size_t> memory_bytes;
  std::optional<std::string> engine;
  std::size_t max_value_bytes = std::size_t{1} << 20;
  bool may_evict = true;
  std::optional<std::string> user;
  unsigned verbosity = 0;
};

/// The options to run with, or the text that --help or --version asks for. Throws UsageError.
std::variant<Options, std::string> parse_options(const std::vector<std::string>& arguments);

}  // namespace stillcached
