#include "tests/bench/index/workloads.h"

#include <algorithm>
#include <bit>

#include "client/bench/zipf.h"

namespace stillcached::bench {
namespace {

using client::Random;
using enum Operation::Kind;

/// Even, and so is its half: neither of two threads gets half of a pair.
std::uint32_t operation_count(std::uint32_t items) { return items / 8 * 4; }

/// Visits each key below `items` once, in an order that no prefetcher can follow.
std::uint32_t shuffled(std::uint32_t position, std::uint32_t items) {
  constexpr std::uint64_t kPrime = 2'654'435'761;
  return static_cast<std::uint32_t>(position * kPrime % items);
}

template <typename Draw>
Script draw_script(std::uint32_t length, std::uint64_t meetings, Draw draw) {
  Script script = {std::vector<Operation>(length), meetings};
  Random random(1);
  for (std::uint32_t position = 0; position < length; ++position) {
    script.operations[position] = draw(position, random);
  }
  return script;
}

template <Operation::Kind Kind, bool Meets>
Script uniform_script(std::uint32_t items) {
  const std::uint32_t length = operation_count(items);
  return draw_script(length, Meets ? length : 0, [items](std::uint32_t, Random& random) {
    return Operation{random.below(items) + (Meets ? 0 : items), Kind};
  });
}

template <int UpdatePercent>
Script ycsb_script(std::uint32_t items) {
  const client::Zipf zipf(items, 0.99);
  const std::uint32_t length = operation_count(items);
  return draw_script(length, length, [&](std::uint32_t, Random& random) {
    return Operation{shuffled(zipf.draw(random), items),
                     random.chance(UpdatePercent / 100.0) ? update : search};
  });
}

Script erase_script(std::uint32_t items) {
  const std::uint32_t length = operation_count(items);
  return draw_script(length, length, [items](std::uint32_t position, Random&) {
    return Operation{shuffled(position, items), erase};
  });
}

Script insert_then_erase_script(std::uint32_t items) {
  const std::uint32_t length = operation_count(items);
  return draw_script(length, length / 2, [items](std::uint32_t position, Random&) {
    return Operation{items + position / 2, position % 2 == 0 ? insert : erase};
  });
}

/// Counts the edges of each vertex of an R-MAT graph with Graph 500's skew.
Script degree_script(std::uint32_t items) {
  Script script = draw_script(items, items, [items](std::uint32_t, Random& random) {
    std::uint32_t vertex = 0;
    for (std::uint32_t bit = 1; bit < items; bit *= 2) vertex |= random.chance(0.24) ? bit : 0;
    return Operation{vertex, count};
  });
  std::vector<bool> is_seen(std::bit_ceil(items));
  for (const Operation operation : script.operations) is_seen[operation.number] = true;
  script.meetings -= std::count(is_seen.begin(), is_seen.end(), true);
  return script;
}

}  // namespace

Script load_script(std::uint32_t items) {
  return draw_script(items, 0, [](std::uint32_t key, Random&) { return Operation{key, insert}; });
}

Script search_script(std::uint32_t items) { return uniform_script<search, true>(items); }

const std::vector<Workload>& workloads() {
  using enum Workload::Needs;
  static const std::vector<Workload> all = {
      {"load", empty_table, load_script},
      {"count_degrees", empty_table, degree_script},
      {"search_hit", loaded_table, search_script},
      {"search_miss", loaded_table, uniform_script<search, false>},
      {"ycsb_c", loaded_table, ycsb_script<0>},
      {"ycsb_b", loaded_table, ycsb_script<5>},
      {"ycsb_a", loaded_table, ycsb_script<50>},
      {"update", loaded_table, uniform_script<update, true>},
      {"insert_then_erase", loaded_table, insert_then_erase_script},
      {"erase", loaded_table_to_spoil, erase_script},
  };
  return all;
}

}  // namespace stillcached::bench
