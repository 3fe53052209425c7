/// What the commands `hot`, `usage`, `misses`, `sizing` and `slow` share with `top`.
#pragma once

#include <string_view>

#include "client/insight/views.h"
#include "client/session/session.h"

namespace stillcached::client {

/// Asks the server for a view's figures. Throws UnknownStatistics if it has no such view.
InsightReply fetch_insight(Session& session, const InsightView& view, std::string_view prefix = "");

/// Returns the options for a table that is written to standard output now.
ViewOptions default_view_options();

}  // namespace stillcached::client
