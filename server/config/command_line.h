#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "server/config/options.h"

namespace CLI {
class App;
}

namespace stillcached {

/// Knows every flag, its help, and the field of `options` that it sets.
class CommandLine {
 public:
  explicit CommandLine(Options& options);
  CommandLine(const CommandLine&) = delete;
  CommandLine& operator=(const CommandLine&) = delete;
  ~CommandLine();

  /// Returns the text that a flag such as --help asks for, if any. Throws UsageError.
  std::optional<std::string> apply(const std::vector<std::string>& arguments);

  /// Those that --config has named since the last call.
  std::vector<std::filesystem::path> take_config_files() {
    return std::exchange(config_files_, {});
  }

 private:
  Options& options_;
  std::unique_ptr<CLI::App> app_;
  std::vector<std::filesystem::path> config_files_;
};

}  // namespace stillcached
