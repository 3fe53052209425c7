#include "server/commands.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>
#include <optional>
#include <utility>

#include "protocol/words.h"
#include "server/logging.h"

namespace stillcached {
namespace {

using protocol::Command;
using protocol::Fault;
using protocol::Mode;
using protocol::Outcome;
using protocol::Request;
using protocol::Response;

UnixTime expiry_for(std::int64_t ttl, UnixTime now) {
  constexpr std::int64_t kLongestRelativeTtl = std::int64_t{30} * 24 * 60 * 60;
  constexpr UnixTime kLongAgo = 1;
  if (ttl <= 0) return ttl == 0 ? kNever : kLongAgo;
  const std::int64_t expiry = ttl <= kLongestRelativeTtl ? now + ttl : ttl;
  return static_cast<UnixTime>(
      std::min<std::int64_t>(expiry, std::numeric_limits<UnixTime>::max()));
}

/// As in memcached, the flush comes as the last second of the delay begins.
UnixTime flush_deadline(std::int64_t delay, UnixTime now) {
  return delay <= 0 ? now : expiry_for(delay, now) - 1;
}

WriteStatus answer(Response& response, Outcome outcome) {
  response.outcome = outcome;
  return WriteStatus::done;
}

/// Blanks may come before the number, and anything after a blank that follows it.
std::optional<std::uint64_t> number_in(const Item& item) {
  constexpr std::string_view kBlanks = " \t\n\v\f\r";
  std::string_view text = item.value.front();
  text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
  const std::size_t end = text.find_first_of(kBlanks);
  if (end == std::string_view::npos && item.value.size() > 1) return std::nullopt;
  return protocol::parse_signed_word<std::uint64_t>(text.substr(0, end));
}

WriteStatus do_arithmetic(LockedKey& key, const Request& request, Response& response) {
  const Item* item = key.read();
  if (item == nullptr) return answer(response, Outcome::not_found);
  const std::optional<std::uint64_t> number = number_in(*item);
  if (!number) return answer(response, Outcome::not_a_number);

  response.number = request.mode == Mode::increment ? *number + request.number
                                                    : *number - std::min(*number, request.number);
  std::array<char, std::numeric_limits<std::uint64_t>::digits10 + 1> digits{};
  const char* end = std::to_chars(digits.begin(), digits.end(), response.number).ptr;
  return key.put({.client_flags = item->client_flags,
                  .expiry = item->expiry,
                  .before = {digits.cbegin(), end}});
}

/// Why a store may not go ahead, or `ok`.
Outcome check_condition(const Request& request, const Item* item) {
  if (request.expected_cas) {
    if (item == nullptr) return Outcome::not_found;
    if (item->cas != *request.expected_cas) return Outcome::exists;
  }
  if (request.mode == Mode::set) return Outcome::ok;
  return (item == nullptr) == (request.mode == Mode::add) ? Outcome::ok : Outcome::not_stored;
}

/// A set that fails must not leave behind the value that the client meant to replace.
WriteStatus drop_stale_value(LockedKey& key, const Request& request) {
  const bool is_plain_set = request.mode == Mode::set && !request.expected_cas;
  return is_plain_set && key.item() != nullptr ? key.erase() : WriteStatus::done;
}

}  // namespace

WriteStatus Commands::execute_other(Batch& batch, const Request& request, const Key& key,
                                    PendingWrite& pending, Response& response) {
  response = {};
  WriteStatus status = WriteStatus::done;
  if (request.has_key()) {
    LockedKey locked(batch, key, pending);
    status = change_key(locked, request, batch.now(), response);
  } else if (request.command == Command::flush_all) {
    status = batch.flush_all(flush_deadline(request.ttl.value_or(0), batch.now()));
  } else if (request.command == Command::stats) {
    report(request, response);
  } else if (request.command == Command::verbosity) {
    logging::set_verbosity(request.number);
  }

  if (status == WriteStatus::must_wait) counters_.write_waits.add();
  if (status == WriteStatus::must_wait || status == WriteStatus::unfinished) return status;
  if (status == WriteStatus::out_of_memory) response.outcome = Outcome::out_of_memory;
  batch.end_write(pending);
  count(request, response.outcome);
  return WriteStatus::done;
}

WriteStatus Commands::change_key(LockedKey& key, const Request& request, UnixTime now,
                                 Response& response) const {
  if (request.command == Command::store) return store(key, request, now, response);
  if (request.command == Command::arithmetic) return do_arithmetic(key, request, response);

  const Item* item = request.wants_value ? key.read() : key.item();
  response = describe(item);
  if (item == nullptr) return WriteStatus::done;
  return request.command == Command::remove ? key.erase()
                                            : key.set_expiry(expiry_for(*request.ttl, now));
}

WriteStatus Commands::store(LockedKey& key, const Request& request, UnixTime now,
                            Response& response) const {
  if (request.fault == Fault::value_too_large) return drop_stale_value(key, request);
  const bool extends = request.mode == Mode::append || request.mode == Mode::prepend;
  const Item* item = extends ? key.read() : key.item();
  response.outcome = check_condition(request, item);
  if (response.outcome != Outcome::ok) return WriteStatus::done;

  if (extends) {
    if (item->value_bytes + request.value.size() > max_value_bytes_) {
      return answer(response, Outcome::not_stored);
    }
    NewItem longer = {
        .client_flags = item->client_flags, .expiry = item->expiry, .kept = item->value};
    (request.mode == Mode::append ? longer.after : longer.before) = request.value;
    return key.put(longer);
  }
  const WriteStatus status = key.put({.client_flags = request.client_flags,
                                      .expiry = expiry_for(request.ttl.value_or(0), now),
                                      .before = request.value});
  if (status != WriteStatus::out_of_memory) return status;
  response.outcome = Outcome::out_of_memory;
  return drop_stale_value(key, request);
}

void Commands::report(const Request& request, Response& response) {
  auto statistics = statistics_.report(request.value);
  if (!statistics) {
    response.outcome = Outcome::unknown_group;
    return;
  }
  last_report_ = std::move(*statistics);
  response.statistics = last_report_;
}

void Commands::count(const Request& request, Outcome outcome) {
  const bool is_hit = outcome != Outcome::not_found;
  if (request.command == Command::get) {
    counters_.touch.count(is_hit);
  } else if (request.command == Command::store) {
    count_store(request, outcome);
  } else if (request.command == Command::remove) {
    counters_.remove.count(is_hit);
  } else if (request.command == Command::arithmetic && outcome != Outcome::not_a_number) {
    (request.mode == Mode::increment ? counters_.incr : counters_.decr).count(is_hit);
  } else if (request.command == Command::flush_all) {
    counters_.cmd_flush.add();
  }
}

void Commands::count_store(const Request& request, Outcome outcome) {
  if (request.fault == Fault::value_too_large) return counters_.store_too_large.add();
  if (outcome == Outcome::out_of_memory) return counters_.store_no_memory.add();
  counters_.cmd_set.add();
  if (outcome == Outcome::ok) counters_.total_items.add();
  if (outcome == Outcome::exists) return counters_.cas_badval.add();
  if (request.expected_cas) counters_.cas.count(outcome != Outcome::not_found);
}

}  // namespace stillcached
