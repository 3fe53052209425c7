#pragma once

#include <string>
#include <string_view>
#include <utility>

#include <fmt/core.h>

namespace stillcached {

/// Builds a page in Prometheus's text format. No label value needs escaping: the only one that
/// comes from a user is the group's name, which has few letters to choose from.
class Exposition {
 public:
  /// Writes the HELP and TYPE lines, which must come before the samples of `metric`.
  void describe(std::string_view metric, std::string_view help, std::string_view type = "") {
    if (type.empty()) type = metric.ends_with("_total") ? "counter" : "gauge";
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", metric, help, type);
  }

  template <typename Value>
  void sample(std::string_view metric, std::string_view labels, const Value& value) {
    text_ += labels.empty() ? fmt::format("{} {}\n", metric, value)
                            : fmt::format("{}{{{}}} {}\n", metric, labels, value);
  }

  template <typename Value>
  void add(std::string_view metric, std::string_view help, std::string_view labels,
           const Value& value) {
    describe(metric, help);
    sample(metric, labels, value);
  }

  std::string take_text() { return std::move(text_); }

 private:
  std::string text_;
};

}  // namespace stillcached
