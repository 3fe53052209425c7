#include "client/base/json.h"

#include <utility>

#include <fmt/core.h>

#include "client/base/escape.h"

namespace stillcached::client {

void JsonObject::add_string(std::string_view name, std::optional<std::string_view> bytes) {
  add(name, bytes ? as_json_string(*bytes) : "null");
}

void JsonObject::add_count(std::string_view name, std::optional<std::uint64_t> count) {
  add(name, count ? std::to_string(*count) : "null");
}

void JsonObject::add_signed(std::string_view name, std::optional<std::int64_t> number) {
  add(name, number ? std::to_string(*number) : "null");
}

void JsonObject::add_ratio(std::string_view name, double ratio) {
  add(name, fmt::format("{:.6g}", ratio));
}

void JsonObject::add_boolean(std::string_view name, std::optional<bool> is_true) {
  add(name, is_true.has_value() ? fmt::format("{}", *is_true) : "null");
}

void JsonObject::add(std::string_view name, std::string_view json) {
  members_ += fmt::format("{}{}: {}", members_.empty() ? "" : ", ", as_json_string(name), json);
}

void JsonArray::add(const JsonObject& object) {
  text_ += std::exchange(is_empty_, false) ? "\n  " : ",\n  ";
  text_ += object.text();
}

std::string JsonArray::take_part() { return std::exchange(text_, {}); }

}  // namespace stillcached::client
