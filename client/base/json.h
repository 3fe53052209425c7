/// Writes the JSON that commands print for --json. All of it is ASCII, and so is safe to show.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace stillcached::client {

/// A flat object. A value that is absent becomes null.
class JsonObject {
 public:
  void add_string(std::string_view name, std::optional<std::string_view> bytes);
  void add_count(std::string_view name, std::optional<std::uint64_t> count);
  void add_signed(std::string_view name, std::optional<std::int64_t> number);
  /// Rounds to six digits. Requires a finite number.
  void add_ratio(std::string_view name, double ratio);
  void add_boolean(std::string_view name, std::optional<bool> is_true);

  std::string text() const { return "{" + members_ + "}"; }

 private:
  void add(std::string_view name, std::string_view json);

  std::string members_;
};

/// An array of objects, each on a line of its own.
class JsonArray {
 public:
  void add(const JsonObject& object);

  /// Returns the text so far and forgets it, so that a long array can be written in parts.
  std::string take_part();
  /// Returns all that has not been taken, with the closing bracket and a line end.
  std::string text() const { return text_ + (is_empty_ ? "]\n" : "\n]\n"); }

 private:
  std::string text_ = "[";
  bool is_empty_ = true;
};

}  // namespace stillcached::client
