/// The pieces that the views share.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "client/base/json.h"
#include "client/base/table.h"
#include "client/insight/views.h"

namespace stillcached::client {

/// Returns a number from 0 to 1. Estimates are made apart, so a part may exceed its whole.
double share_of(std::uint64_t part, std::uint64_t whole);

/// Such as "40%". None is "-", and a share that would round to none or to all is "<1%" or ">99%".
std::string format_share(std::uint64_t part, std::uint64_t whole);

/// Returns the first lines of a view: `title` with a word on whether the figures are estimates, and
/// the prefix that was asked about, if any.
Lines title_lines(const std::string& title, const InsightReply& reply, const ViewOptions& options);

/// The rows that `options` leave room for.
std::span<const Fields* const> shown_rows(const InsightReply::Rows& rows,
                                          const ViewOptions& options);

/// Appends an empty line, the table, and how many of `rows` it lacks.
void append_table(const Table& table, const InsightReply::Rows& rows, const ViewOptions& options,
                  Lines& lines);

/// Names a row of `usage` or `misses`. A note has a blank, so no prefix is shown like one.
Table::Label prefix_label(const Fields& row);
/// Returns an object with the `kind` and the `prefix` of such a row.
JsonObject prefix_object(const Fields& row);

}  // namespace stillcached::client
