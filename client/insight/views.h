/// The five views of a server's insight, which are commands and also screens of `top`. Each is a
/// pair of pure functions from the server's reply to text. All that they return is safe to show.
#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "client/insight/reply.h"

namespace stillcached::client {

struct ViewOptions {
  /// `hot` and `usage` have two tables each. For `both`, their JSON has the rows of the first.
  enum class Tables { both, by_requests, by_bytes, largest_items };

  std::string prefix = {};  ///< the one that the server was asked about
  Tables tables = Tables::both;
  std::size_t max_rows = InsightReply::kMaxRows;  ///< of each table
  std::size_t columns = 80;
  std::uint64_t unix_time = 0;  ///< now
};

using Lines = std::vector<std::string>;

Lines hot_text(const InsightReply& reply, const ViewOptions& options);
Lines usage_text(const InsightReply& reply, const ViewOptions& options);
Lines misses_text(const InsightReply& reply, const ViewOptions& options);
Lines sizing_text(const InsightReply& reply, const ViewOptions& options);
Lines slow_text(const InsightReply& reply, const ViewOptions& options);

std::string hot_json(const InsightReply& reply, const ViewOptions& options);
std::string usage_json(const InsightReply& reply, const ViewOptions& options);
std::string misses_json(const InsightReply& reply, const ViewOptions& options);
std::string sizing_json(const InsightReply& reply, const ViewOptions& options);
std::string slow_json(const InsightReply& reply, const ViewOptions& options);

struct InsightView {
  std::string_view name;  ///< of the command, and of the group of `stats`
  Lines (*text)(const InsightReply&, const ViewOptions&);
  std::string (*json)(const InsightReply&, const ViewOptions&);
  /// How long `top` keeps a reply that is costly for the server to make.
  std::chrono::seconds min_interval = {};
};

inline constexpr InsightView kHotView = {"hot", hot_text, hot_json};
inline constexpr InsightView kUsageView = {"usage", usage_text, usage_json,
                                           std::chrono::seconds(10)};
inline constexpr InsightView kMissesView = {"misses", misses_text, misses_json};
inline constexpr InsightView kSizingView = {"sizing", sizing_text, sizing_json};
inline constexpr InsightView kSlowView = {"slow", slow_text, slow_json};
inline constexpr std::array kInsightViews = {&kHotView, &kUsageView, &kMissesView, &kSizingView,
                                             &kSlowView};

}  // namespace stillcached::client
