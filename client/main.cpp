/// The command line of stillcache. CLI11 is slow to compile, so it is used in this file only.
#include <sysexits.h>

#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <limits>
#include <map>
#include <stdexcept>
#include <string>

#include <CLI/CLI.hpp>
#include <fmt/core.h>

#include "client/bench/bench.h"
#include "client/bench/items.h"
#include "client/bench/round.h"
#include "client/escape.h"
#include "client/server_address.h"

namespace stillcached::client {
namespace {

struct BenchCommand {
  static constexpr double kDefaultSeconds = 5;

  BenchOptions options;
  bool json = false;
};

/// CLI11's own conversions would take -1 for the highest number, 010 for 8, and NaN as in range.
template <typename Number, typename Target>
CLI::Option* add_number(CLI::App& command, const std::string& name, Target& target, Number lowest,
                        Number highest, const std::string& description) {
  const auto parse = [=, &target](const CLI::results_t& words) {
    const std::string& text = words.front();
    Number number{};
    const char* end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data(), end, number);
    const bool is_in_range = number >= lowest && number <= highest;
    if (error != std::errc{} || stop != end || !is_in_range) {
      throw std::invalid_argument(fmt::format("{} takes a number from {} to {}, not {}", name,
                                              lowest, highest, quote(text)));
    }
    target = number;
    return true;
  };
  CLI::Option* option = command.add_option(name, parse, description);
  if constexpr (std::is_arithmetic_v<Target>) option->default_str(fmt::format("{}", target));
  return option->type_name("N");
}

void add_workload_options(CLI::App& command, Workload& workload) {
  using Size = std::size_t;
  add_number<Size>(command, "--connections", workload.connections, 1, 50'000,
                   "Connections, each with one round under way");
  add_number<Size>(command, "--pipeline", workload.pipeline_depth, 1, 65'536,
                   "Requests in a round");
  add_number<Size>(command, "--keys-per-get", workload.keys_per_get, 1, 65'536, "Keys in a get");
  add_number<double>(command, "--set-share", workload.set_share, 0, 1,
                     "Share of the requests that are sets");
  command.add_flag("--set-after-miss", workload.set_after_miss, "Set each key that a get missed");
  command.add_flag("--allow-full", workload.allow_full,
                   "Count sets that are refused for lack of memory, instead of failing");
  add_number<std::uint32_t>(command, "--keys", workload.key_count, 1, RoundPlanner::kMaxKeyCount,
                            "Distinct keys");
  add_number<Size>(command, "--key-bytes", workload.key_bytes, Items::kMinKeyBytes,
                   Items::kMaxKeyBytes, "Size of a key");
  add_number<Size>(command, "--value-bytes", workload.value_bytes, 0, Items::kMaxValueBytes,
                   "Size of a value");
  // The protocol takes a longer time for a date, and the items would expire at once.
  constexpr std::uint32_t kThirtyDays = 30 * 24 * 60 * 60;
  add_number<std::uint32_t>(command, "--ttl", workload.ttl_seconds, 0, kThirtyDays,
                            "Seconds until an item expires; 0 is never");

  const auto choose_distribution = [&workload](const CLI::results_t& words) {
    const std::string& name = words.front();
    using enum KeyDistribution;
    const std::map<std::string, KeyDistribution> known = {
        {"uniform", uniform}, {"zipf", zipf}, {"sequential", sequential}};
    if (!known.contains(name)) {
      throw std::invalid_argument("--distribution takes uniform, zipf or sequential, not " +
                                  quote(name));
    }
    workload.distribution = known.at(name);
    return true;
  };
  command
      .add_option("--distribution", choose_distribution,
                  "Choice of keys: uniform, zipf or sequential")
      ->type_name("NAME")
      ->default_str("uniform");
  add_number<double>(command, "--zipf-exponent", workload.zipf_exponent, 0, 4,
                     "Skew of --distribution zipf");
  add_number<std::uint64_t>(command, "--seed", workload.seed, 0,
                            std::numeric_limits<std::uint64_t>::max(), "Seed of the requests");
  add_number<double>(command, "--timeout", workload.timeout_seconds, 0.001, 86'400,
                     "Seconds to wait for a connection or a round");
}

void add_bench_command(CLI::App& app, BenchCommand& bench) {
  constexpr auto kMaxCount = std::numeric_limits<std::uint64_t>::max();
  CLI::App& command = *app.add_subcommand(
      "bench", "Put a server under load, and check every value that it returns");
  command.footer("The load overwrites the keys that it uses, and may evict any other.");
  BenchOptions& options = bench.options;
  add_workload_options(command, options.workload);
  command.add_flag("--load", options.load, "First set every key once");
  add_number<std::uint64_t>(command, "--warm-up", options.warm_up_operations, 0, kMaxCount,
                            "Keys to read or write before measuring");
  add_number<std::uint64_t>(command, "--operations", options.length.operations, 0, kMaxCount,
                            "Stop after reading or writing this many keys");
  add_number<double>(command, "--seconds", options.length.seconds, 0.001, 31'536'000,
                     fmt::format("Stop after this long; {} unless --operations is given",
                                 BenchCommand::kDefaultSeconds));
  command.add_flag("--json", bench.json, "Print the results as one JSON object");
}

void run(const ServerAddress& server, BenchCommand bench) {
  RunLength& length = bench.options.length;
  if (!length.operations && !length.seconds) length.seconds = BenchCommand::kDefaultSeconds;
  const Results results = run_bench(server, bench.options);
  fmt::print("{}", bench.json ? results.to_json() : results.to_text());
  if (std::fflush(stdout) != 0) throw std::runtime_error("cannot write the results");
}

int run_command_line(int argument_count, char** arguments) {
  CLI::App app("A client for stillcached, memcached and servers like them", "stillcache");
  app.set_version_flag("-V,--version", "stillcache " STILLCACHED_VERSION);
  app.require_subcommand(1)->fallthrough();
  std::string server = ServerAddress{"127.0.0.1"}.to_string();
  app.add_option("-s,--server", server, "HOST, HOST:PORT or [IPV6]:PORT")
      ->type_name("ADDRESS")
      ->capture_default_str();
  BenchCommand bench;
  add_bench_command(app, bench);

  try {
    app.parse(argument_count, arguments);
  } catch (const CLI::Success& help_or_version) {
    return app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    throw std::invalid_argument(fmt::format("{}; see stillcache --help", error.what()));
  }
  run(ServerAddress::parse(server), bench);
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace stillcached::client

int main(int argument_count, char** arguments) {
  try {
    return stillcached::client::run_command_line(argument_count, arguments);
  } catch (const std::invalid_argument& error) {
    std::fprintf(stderr, "stillcache: %s\n", error.what());
    return EX_USAGE;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "stillcache: %s\n", error.what());
    return EXIT_FAILURE;
  }
}
