#include "server/options.h"

#include <cctype>
#include <cstdlib>
#include <string_view>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <fmt/format.h>

#include "core/index/index.h"
#include "core/pool/pool.h"
#include "protocol/words.h"

namespace stillcached {
namespace {

/// Helm charts pass a flag and its value as one argument, such as "-m 64".
std::string_view trimmed(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  return text.substr(0, text.find_last_not_of(' ') + 1);
}

std::size_t parse_count(std::string_view flag, std::string_view text, std::size_t least,
                        std::size_t most) {
  const auto count = protocol::parse_number<std::size_t>(text);
  if (count && *count >= least && *count <= most) return *count;
  throw UsageError(
      fmt::format("{} takes a whole number from {} to {}, not '{}'", flag, least, most, text));
}

std::size_t parse_item_size(std::string_view text) {
  constexpr std::size_t kLeastBytes = std::size_t{1} << 10;
  constexpr std::size_t kMostBytes = std::size_t{1} << 30;
  const int suffix = text.empty() ? 0 : std::tolower(static_cast<unsigned char>(text.back()));
  const int shift = suffix == 'm' ? 20 : (suffix == 'k' ? 10 : 0);
  const auto count =
      protocol::parse_number<std::uint32_t>(text.substr(0, text.size() - (shift != 0 ? 1 : 0)));
  const std::size_t bytes = std::size_t{count.value_or(0)} << shift;
  if (bytes >= kLeastBytes && bytes <= kMostBytes) return bytes;
  throw UsageError(fmt::format("-I takes a size from 1k to 1024m, not '{}'", text));
}

std::string parse_engine(std::string_view name) {
  if (std::ranges::find(Index::kNames, name) != Index::kNames.end()) return std::string(name);
  throw UsageError(
      fmt::format("--index takes one of {}, not '{}'", fmt::join(Index::kNames, ", "), name));
}

void add_addresses(std::string_view list, std::vector<std::string>& addresses) {
  for (std::size_t start = 0; start <= list.size();) {
    const std::size_t end = std::min(list.find(',', start), list.size());
    addresses.emplace_back(trimmed(list.substr(start, end - start)));
    if (addresses.back().empty()) throw UsageError(fmt::format("'{}' lacks an address", list));
    start = end + 1;
  }
}

/// Adds options to one group of the help. As in memcached, each use of one is applied in turn.
class OptionGroup {
 public:
  OptionGroup(CLI::App& app, std::string title) : app_(app), title_(std::move(title)) {}

  void value(const std::string& names, const std::string& placeholder, const std::string& help,
             const std::function<void(std::string_view)>& apply) {
    const auto apply_each = [apply](const CLI::results_t& texts) {
      for (const std::string& text : texts) apply(trimmed(text));
      return true;
    };
    app_.add_option(names, apply_each, help)->take_all()->option_text(placeholder)->group(title_);
  }

  CLI::Option* flag(const std::string& names, const std::string& help) {
    return app_.add_flag(names, help)->group(title_);
  }

 private:
  CLI::App& app_;
  std::string title_;
};

void describe_network(CLI::App& app, Options& options) {
  OptionGroup group(app, "Network");
  group.value("-l,--listen", "ADDRESS,...",
              "Where to listen: HOST or HOST:PORT (default: $STILLCACHED_LISTEN, or loopback)",
              [&](std::string_view text) { add_addresses(text, options.listen); });
  group.value("-p,--port", "PORT", "TCP port (default: 11211)", [&](std::string_view text) {
    options.port = static_cast<std::uint16_t>(parse_count("-p", text, 1, 65535));
  });
  group.value("-c,--conn-limit", "N", "Most connections at once (default: 1024)",
              [&](std::string_view text) {
                options.max_connections = parse_count("-c", text, 1, 1'000'000);
              });
}

void describe_storage(CLI::App& app, Options& options) {
  OptionGroup group(app, "Storage");
  group.value("-e,--memory-file", "FILE",
              "The pool, created if missing; without one, nothing is kept",
              [&](std::string_view text) {
                if (text.empty()) throw UsageError("-e takes the name of a file");
                options.pool_path = text;
              });
  group.value("-m,--memory-limit", "MIB", "Size of a new pool, for items and index (default: 64)",
              [&](std::string_view text) {
                options.memory_bytes =
                    parse_count("-m", text, 1, PoolGeometry::kMaxBudgetBytes >> 20) << 20;
              });
  group.flag("-M,--disable-evictions", "When full, refuse new items instead of evicting old ones");
  group.value("-I,--max-item-size", "SIZE",
              "Largest value: 1k to 1024m, half of -m at most (default: 1m)",
              [&](std::string_view text) { options.max_value_bytes = parse_item_size(text); });
  group.value("--index", "ENGINE",
              fmt::format("{} (default: the pool's own, or {})", fmt::join(Index::kNames, " or "),
                          Index::kNames.front()),
              [&](std::string_view text) { options.engine = parse_engine(text); });
}

void describe_process(CLI::App& app, Options& options) {
  OptionGroup group(app, "Process");
  group.value("-t,--threads", "N", "Worker threads (default: 4)", [&](std::string_view text) {
    options.worker_threads = parse_count("-t", text, 1, 256);
  });
  group.value("--rehash-threads", "N", "Threads that grow the index (default: 1)",
              [&](std::string_view text) {
                options.rehash_threads = parse_count("--rehash-threads", text, 1, 64);
              });
  group.value("-u,--user", "USER", "Whom to run as; root must give it, others need not",
              [&](std::string_view text) { options.user = text; });
  group.flag("-v,--verbose", "Log more; twice, log each connection");
}

}  // namespace

std::variant<Options, std::string> parse_options(const std::vector<std::string>& arguments) {
  Options options;
  CLI::App app("A memcached-compatible server whose data is still there after a crash.",
               "stillcached");
  app.set_version_flag("-V,--version", "stillcached " STILLCACHED_VERSION);
  describe_network(app, options);
  describe_storage(app, options);
  describe_process(app, options);
  try {
    app.parse(std::vector<std::string>(arguments.rbegin(), arguments.rend()));
  } catch (const CLI::CallForHelp&) {
    return app.help();
  } catch (const CLI::CallForVersion&) {
    return app.version() + "\n";
  } catch (const CLI::ParseError& error) {
    throw UsageError(fmt::format("{}; see --help", error.what()));
  }
  options.may_evict = app.count("-M") == 0;
  options.verbosity = static_cast<unsigned>(app.count("-v"));

  const char* default_listen = std::getenv("STILLCACHED_LISTEN");
  if (options.listen.empty() && default_listen != nullptr && *default_listen != '\0') {
    add_addresses(default_listen, options.listen);
  }
  return options;
}

}  // namespace stillcached
