/// The `bench` command, which turns its options into a run of the load generator.
#include <limits>
#include <map>

#include "client/bench/bench.h"
#include "client/bench/items.h"
#include "client/bench/round.h"
#include "client/commands/command.h"

namespace stillcached::client {
namespace {

constexpr double kDefaultBenchSeconds = 5;
constexpr auto kMaxCount = std::numeric_limits<std::uint64_t>::max();

KeyDistribution parse_distribution(const std::string& name) {
  using enum KeyDistribution;
  const std::map<std::string, KeyDistribution> known = {
      {"uniform", uniform}, {"zipf", zipf}, {"sequential", sequential}};
  if (known.contains(name)) return known.at(name);
  throw std::invalid_argument("--distribution takes uniform, zipf or sequential, not " +
                              quote(name));
}

Workload workload_from(const Arguments& arguments) {
  using Size = std::size_t;
  Workload workload;
  arguments.read_number<Size>("connections", workload.connections, 1, 50'000);
  arguments.read_number<Size>("pipeline", workload.pipeline_depth, 1, 65'536);
  arguments.read_number<Size>("keys-per-get", workload.keys_per_get, 1, 65'536);
  arguments.read_number<double>("set-share", workload.set_share, 0, 1);
  workload.set_after_miss = arguments.has("set-after-miss");
  workload.allow_full = arguments.has("allow-full");
  arguments.read_number<std::uint32_t>("keys", workload.key_count, 1, RoundPlanner::kMaxKeyCount);
  arguments.read_number<Size>("key-bytes", workload.key_bytes, Items::kMinKeyBytes,
                              Items::kMaxKeyBytes);
  arguments.read_number<Size>("value-bytes", workload.value_bytes, 0, Items::kMaxValueBytes);
  arguments.read_number<Size>("least-value-bytes", workload.least_value_bytes, 1,
                              workload.value_bytes);
  // The protocol would read a larger number as a Unix time, and the items would expire at once.
  arguments.read_number<std::uint32_t>("ttl", workload.ttl_seconds, 0, kMaxRelativeExpiry);
  workload.distribution = parse_distribution(arguments.value("distribution").value_or("uniform"));
  arguments.read_number<double>("zipf-exponent", workload.zipf_exponent, 0, 4);
  arguments.read_number<std::uint64_t>("move-every", workload.keys_between_moves, 1, kMaxCount);
  if (workload.keys_between_moves && workload.distribution != KeyDistribution::zipf) {
    throw std::invalid_argument("--move-every needs --distribution zipf");
  }
  workload.spins = !arguments.has("no-spin");
  if (arguments.has("resp")) workload.protocol = BenchProtocol::resp;
  arguments.read_number<std::uint64_t>("seed", workload.seed, 0, kMaxCount);
  return workload;
}

CommandResult bench(Context& context, const Arguments& arguments) {
  BenchOptions options;
  options.workload = workload_from(arguments);
  options.load = arguments.has("load");
  RunLength& length = options.length;
  arguments.read_number<std::uint64_t>("warm-up", options.warm_up_operations, 0, kMaxCount);
  arguments.read_number<std::uint64_t>("operations", length.operations, 0, kMaxCount);
  arguments.read_number<double>("seconds", length.seconds, 0.001, 31'536'000);
  if (!length.operations && !length.seconds) length.seconds = kDefaultBenchSeconds;
  const Results results = run_bench(context.remote.endpoint(), options);
  context.output.write(arguments.has("json") ? results.to_json() : results.to_text());
  return {};
}

}  // namespace

Command bench_command() {
  const auto number = [](const char* name, std::string_view help, auto default_value) {
    return Option{name, "N", fmt::format("{} (default: {})", help, default_value)};
  };
  const Workload defaults;
  return {.name = "bench",
          .operands = "",
          .summary = "Put a server under load, and check its every value",
          .run = bench,
          .options = {number("connections", "Each has one round under way", defaults.connections),
                      number("pipeline", "Requests in a round", defaults.pipeline_depth),
                      number("keys-per-get", "Keys in a get", defaults.keys_per_get),
                      number("set-share", "Share of sets among the requests", defaults.set_share),
                      {"set-after-miss", "", "Set each key that a get missed"},
                      {"allow-full", "", "Count sets refused for lack of memory, and go on"},
                      number("keys", "Distinct keys", defaults.key_count),
                      number("key-bytes", "Size of a key", defaults.key_bytes),
                      number("value-bytes", "Size of a value", defaults.value_bytes),
                      {"least-value-bytes", "N",
                       "Give each key its own size, log-uniform from this up"},
                      number("ttl", "Seconds to expiry; 0 is never", defaults.ttl_seconds),
                      {"distribution", "NAME", "uniform (the default), zipf or sequential"},
                      number("zipf-exponent", "Skew of zipf", defaults.zipf_exponent),
                      {"move-every", "N", "With zipf, make other keys popular after every N keys"},
                      number("seed", "Seed of the requests", defaults.seed),
                      {"load", "", "First set every key once"},
                      number("warm-up", "Keys to use before measuring", 0),
                      {"operations", "N", "Stop after reading or writing this many keys"},
                      number("seconds", "Or stop after this long", kDefaultBenchSeconds),
                      {"no-spin", "", "Sleep while waiting, if the server needs this core"},
                      {"resp", "", "Speak RESP, to Valkey or Redis"},
                      {"json", "", "Print the results as one JSON object"}},
          .details = "The load overwrites the keys that it uses, and may evict any other.",
          .is_for_prompt = false};
}

}  // namespace stillcached::client
