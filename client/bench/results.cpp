#include "client/bench/results.h"

#include <fmt/core.h>

namespace stillcached::client {
namespace {

double microseconds(std::chrono::nanoseconds latency) {
  return std::chrono::duration<double, std::micro>(latency).count();
}

double ratio(std::uint64_t part, double whole) {
  return whole > 0 ? static_cast<double>(part) / whole : 0;
}

}  // namespace

std::string Results::to_text() const {
  return fmt::format(
      "throughput  {:.0f} keys/s ({} in {:.2f} s)\n"
      "gets        {} hits, {} misses ({:.2f}%)\n"
      "sets        {} ({} refused)\n"
      "latency     p50 {:.1f} us, p99 {:.1f} us, p99.9 {:.1f} us, max {:.1f} us ({} rounds)\n",
      ratio(operations(), elapsed.count()), operations(), elapsed.count(), hits, misses,
      100 * ratio(misses, static_cast<double>(hits + misses)), sets, refused_sets,
      microseconds(round_latencies.quantile(0.5)), microseconds(round_latencies.quantile(0.99)),
      microseconds(round_latencies.quantile(0.999)), microseconds(round_latencies.max()),
      round_latencies.count());
}

std::string Results::to_json() const {
  return fmt::format(
      R"({{"operations": {}, "seconds": {:.6f}, "operations_per_second": {:.0f}, )"
      R"("hits": {}, "misses": {}, "missed_bytes": {}, "sets": {}, "refused_sets": {}, "rounds": {}, )"
      R"("p50_us": {:.1f}, "p99_us": {:.1f}, "p999_us": {:.1f}, "max_us": {:.1f}}})"
      "\n",
      operations(), elapsed.count(), ratio(operations(), elapsed.count()), hits, misses,
      missed_bytes, sets, refused_sets, round_latencies.count(),
      microseconds(round_latencies.quantile(0.5)), microseconds(round_latencies.quantile(0.99)),
      microseconds(round_latencies.quantile(0.999)), microseconds(round_latencies.max()));
}

}  // namespace stillcached::client
