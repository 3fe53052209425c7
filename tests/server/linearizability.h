/// Decides whether the concurrent history of one key could have happened one command at a time,
/// each at some moment between its start and its reply. It is the search of Wing and Gong.
#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <tuple>
#include <vector>

namespace stillcached::testing {

struct Operation {
  enum class Kind { get, set, add, cas, incr, append, remove };
  enum class Result { done, missing, not_stored, exists, not_a_number };

  Kind kind = Kind::get;
  std::string argument = {};
  std::uint64_t expected_cas = 0;

  Result result = Result::done;
  std::string value = {};  ///< that a get or an incr returned
  std::uint64_t cas = 0;   ///< that a get found or a write left

  /// Ticks of one counter.
  std::uint64_t started = 0;
  std::uint64_t ended = 0;

  bool changes_nothing() const { return kind == Kind::get || result != Result::done; }
};

/// Each thread's operations on the key, in its order.
using KeyHistory = std::vector<std::vector<Operation>>;

/// What the key holds: nothing, or a value and its CAS id.
using Holding = std::optional<std::pair<std::string, std::uint64_t>>;

inline std::optional<std::uint64_t> first_word_as_number(const std::string& value) {
  std::uint64_t number = 0;
  const char* end = value.data() + std::min(value.find(' '), value.size());
  const auto [stop, error] = std::from_chars(value.data(), end, number);
  return error == std::errc() && stop == end ? std::optional(number) : std::nullopt;
}

/// What memcached answers, and then holds, but for the new CAS id.
inline std::pair<Operation::Result, std::optional<std::string>> run_alone(
    const Operation& operation, const Holding& before) {
  using enum Operation::Kind;
  using enum Operation::Result;
  if (operation.kind == set || (operation.kind == add && !before))
    return {done, operation.argument};
  if (!before) return {operation.kind == append ? not_stored : missing, std::nullopt};
  const auto& [value, id] = *before;
  switch (operation.kind) {
    case add:
      return {not_stored, value};
    case cas:
      return {operation.expected_cas == id ? done : exists, operation.argument};
    case append:
      return {done, value + operation.argument};
    case remove:
      return {done, std::nullopt};
    case incr: {
      const std::optional<std::uint64_t> number = first_word_as_number(value);
      return {number ? done : not_a_number, std::to_string(number.value_or(0) + 1)};
    }
    default:
      return {done, value};
  }
}

/// What the key holds afterwards, if the operation can have had its reply.
inline std::optional<Holding> explain(const Operation& operation, const Holding& before) {
  const auto [result, value] = run_alone(operation, before);
  if (result != operation.result) return std::nullopt;
  if (result != Operation::Result::done) return std::optional<Holding>(std::in_place, before);
  if (!value) return std::optional<Holding>(std::in_place);
  const bool reads = operation.kind == Operation::Kind::get;
  if ((reads || operation.kind == Operation::Kind::incr) && operation.value != *value) {
    return std::nullopt;
  }
  if (before && reads != (operation.cas == before->second)) return std::nullopt;
  return std::optional<Holding>(std::in_place, std::pair(*value, operation.cas));
}

/// How many of each thread's operations have taken effect, and what that has left.
using Prefix = std::pair<std::vector<std::size_t>, Holding>;

inline std::vector<Prefix> extensions_of(const Prefix& prefix, const KeyHistory& history) {
  const auto& [done, holding] = prefix;
  std::uint64_t first_end = UINT64_MAX;
  for (std::size_t thread = 0; thread < history.size(); ++thread) {
    if (done[thread] == history[thread].size()) continue;
    first_end = std::min(first_end, history[thread][done[thread]].ended);
  }
  std::vector<Prefix> longer;
  for (std::size_t thread = 0; thread < history.size(); ++thread) {
    if (done[thread] == history[thread].size()) continue;
    const Operation& operation = history[thread][done[thread]];
    const std::optional<Holding> after =
        operation.started < first_end ? explain(operation, holding) : std::nullopt;
    if (!after) continue;
    ++longer.emplace_back(done, *after).first[thread];
    // It stands in nobody's way, so no order that has it later can do better.
    if (operation.changes_nothing()) return {longer.back()};
  }
  return longer;
}

inline bool is_linearizable(const KeyHistory& history) {
  std::set<Prefix> prefixes = {{std::vector<std::size_t>(history.size()), std::nullopt}};
  for (const std::vector<Operation>& thread : history) {
    for (std::size_t left = thread.size(); left > 0; --left) {
      std::set<Prefix> next;
      for (const Prefix& prefix : prefixes) {
        for (Prefix& longer : extensions_of(prefix, history)) next.insert(std::move(longer));
      }
      prefixes = std::move(next);
    }
  }
  return !prefixes.empty();
}

}  // namespace stillcached::testing
