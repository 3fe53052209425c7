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

/// Parses the server's flags into `options`. It defines every flag, its help text, and the field
/// that it sets.
class CommandLine {
 public:
  explicit CommandLine(Options& options);
  CommandLine(const CommandLine&) = delete;
  CommandLine& operator=(const CommandLine&) = delete;
  ~CommandLine();

  /// Applies `arguments` to the options. Returns the text to print if a flag such as --help asks
  /// for one. Throws UsageError.
  std::optional<std::string> apply(const std::vector<std::string>& arguments);

  /// Returns the files that --config has named since the last call.
  std::vector<std::filesystem::path> take_config_files() {
    return std::exchange(config_files_, {});
  }

 private:
  Options& options_;
  std::unique_ptr<CLI::App> app_;
  std::vector<std::filesystem::path> config_files_;
};

}  // namespace stillcached
