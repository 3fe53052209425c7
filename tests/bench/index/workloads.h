#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "tests/bench/index/table.h"

namespace stillcached::bench {

/// The same operations for every table, and how many of them must meet their key.
struct Script {
  std::vector<Operation> operations;
  std::uint64_t meetings = 0;
};

struct Workload {
  /// A table is loaded with the keys below `items`.
  enum class Needs { empty_table, loaded_table, loaded_table_to_spoil };

  std::string_view name;
  Needs needs;
  Script (*make_script)(std::uint32_t items);
};

Script load_script(std::uint32_t items);
Script search_script(std::uint32_t items);
const std::vector<Workload>& workloads();

}  // namespace stillcached::bench
