#include "server/commands/key_commands.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>
#include <optional>
#include <string>

#include "protocol/words.h"

namespace stillcached {
namespace {

using namespace std::string_view_literals;
using protocol::Command;
using protocol::Mode;
using protocol::Outcome;

/// Parses an item's value as a counter. Whitespace may precede the number. If whitespace or a NUL
/// follows the number, the rest of the value is ignored.
std::optional<std::uint64_t> number_in(const Item& item) {
  constexpr std::string_view kBlanks = " \t\n\v\f\r";
  constexpr std::string_view kEnds = " \t\n\v\f\r\0"sv;
  // A large value must have its number within this many bytes. It may lie across pieces.
  constexpr std::size_t kMostBytes = std::size_t{32} << 10;
  std::string joined;
  std::string_view text = item.value.front();
  if (item.value.size() > 1) {
    for (const std::string_view part : item.value)
      joined += part.substr(0, kMostBytes - joined.size());
    text = joined;
  }
  const bool is_cut_short = text.size() < item.value_bytes;
  text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
  const std::size_t end = text.find_first_of(kEnds);
  const bool is_whole_word = end != std::string_view::npos || !is_cut_short;
  return protocol::parse_signed_word<std::uint64_t>(text.substr(0, is_whole_word ? end : 0));
}

bool extends(Mode mode) { return mode == Mode::append || mode == Mode::prepend; }
ValueEnd end_of(Mode mode) { return mode == Mode::append ? ValueEnd::back : ValueEnd::front; }

}  // namespace

ValueAccess value_access_of(const protocol::Request& request) {
  using enum ValueAccess::Kind;
  if (request.command == Command::store) {
    if (!extends(request.mode)) return {none};
    return {extension, end_of(request.mode), request.value.size()};
  }
  const bool reads = request.command == Command::get ? request.wants_value
                                                     : request.command == Command::arithmetic;
  return {reads ? whole : none};
}

RequestStatus KeyCommand::run() {
  switch (request_.command) {
    case Command::get:
      return get();
    case Command::store:
      return store();
    case Command::remove:
      return remove();
    case Command::arithmetic:
      return arithmetic();
    default:
      return inspect();
  }
}

RequestStatus KeyCommand::run_without_change() {
  if (request_.command != Command::get) return inspect();
  try_get(batch_.find(key_, request_.wants_value));
  response_.has_won = false;
  return RequestStatus::done;
}

RequestStatus KeyCommand::get() {
  return try_get(batch_.find(key_, request_.wants_value)) ? RequestStatus::done : get_and_change();
}

/// Runs a get that has to write: a touch, a get that creates the missing item, or a get that wins
/// the right to refresh the item.
RequestStatus KeyCommand::get_and_change() {
  response_ = {};
  LockedKey locked = batch_.lock(key_, pending_);
  const Item* item = request_.wants_value ? locked.read() : locked.item();
  if (item == nullptr && !request_.vivify_ttl) return answer(Outcome::not_found);
  const RequestStatus status =
      item != nullptr ? locked.amend(answer_get(*item)) : create_for_get(locked);
  if (status == RequestStatus::done && request_.counts_as_read) {
    batch_.note_read(key_, locked.new_reference());
  }
  // If there is no room to create the item, report a miss and not an error.
  return item == nullptr && status == RequestStatus::out_of_memory ? answer(Outcome::not_found)
                                                                   : status;
}

RequestStatus KeyCommand::create_for_get(LockedKey& locked) {
  const UnixTime expiry = apply_ttls(request_, std::nullopt, batch_, response_).expiry;
  NewItem empty = {.expiry = expiry, .staleness = {.has_winner = true}};
  const RequestStatus status = put(locked, empty);
  response_.is_new = response_.has_won = status == RequestStatus::done;
  return status;
}

RequestStatus KeyCommand::inspect() {
  const Item* item = batch_.find(key_, false);
  if (item == nullptr) return answer(Outcome::not_found);
  describe(*item);
  report_expiry(item->expiry, batch_.now(), response_);
  add_details(*item);
  return RequestStatus::done;
}

RequestStatus KeyCommand::store() {
  LockedKey locked = batch_.lock(key_, pending_);
  if (request_.fault == protocol::Fault::value_too_large) return drop_old_value(locked);
  const Item* item = extends(request_.mode)
                         ? locked.read_to_extend(end_of(request_.mode), request_.value.size())
                         : locked.item();
  response_.value_bytes = request_.value.size();
  response_.outcome = check_store(item);
  if (response_.outcome != Outcome::ok) return RequestStatus::done;
  if (item != nullptr && extends(request_.mode)) return extend(locked, *item);

  const auto& ttl = extends(request_.mode) ? request_.vivify_ttl : request_.ttl;
  NewItem fresh = {.client_flags = request_.client_flags,
                   .expiry = expiry_for(ttl.value_or(0), batch_),
                   .before = request_.value};
  if (item != nullptr && is_outdated_store(*item)) {
    fresh.expiry = item->expiry;
    fresh.staleness = {.is_stale = true, .has_winner = item->staleness.has_winner};
  }
  report_expiry(fresh.expiry, batch_.now(), response_);
  const RequestStatus status = put(locked, fresh);
  if (status != RequestStatus::out_of_memory) return status;
  response_.outcome = Outcome::out_of_memory;
  return drop_old_value(locked);
}

Outcome KeyCommand::check_store(const Item* item) const {
  const Mode mode = request_.mode;
  if (item == nullptr) {
    if (mode == Mode::set) return request_.expected_cas ? Outcome::not_found : Outcome::ok;
    const bool creates = mode == Mode::add || (extends(mode) && request_.vivify_ttl);
    return creates ? Outcome::ok : Outcome::not_stored;
  }
  if (mode == Mode::add) return Outcome::not_stored;
  // Under -C every item shows a CAS id of zero, and an expected id of zero must not match it.
  const bool is_refused = fails_cas_check(*item) || request_.expected_cas == 0;
  return is_refused && !is_outdated_store(*item) ? Outcome::exists : Outcome::ok;
}

bool KeyCommand::is_outdated_store(const Item& item) const {
  const std::uint64_t expected_cas = request_.expected_cas.value_or(0);
  return request_.invalidates && request_.mode == Mode::set && expected_cas != 0 &&
         expected_cas < shown(item.cas);
}

RequestStatus KeyCommand::extend(LockedKey& locked, const Item& item) {
  const std::size_t value_bytes = item.value_bytes + request_.value.size();
  if (value_bytes > options_.limits.value_bytes) return answer(Outcome::not_stored);
  response_.value_bytes = value_bytes;
  report_expiry(item.expiry, batch_.now(), response_);
  NewItem longer = {.client_flags = item.client_flags,
                    .expiry = item.expiry,
                    .kept = item.value,
                    .cas = request_.new_cas};
  (request_.mode == Mode::append ? longer.after : longer.before) = request_.value;
  return report_cas(locked, locked.extend(longer));
}

RequestStatus KeyCommand::drop_old_value(LockedKey& locked) const {
  return request_.failure_drops_old && locked.item() != nullptr ? locked.erase()
                                                                : RequestStatus::done;
}

RequestStatus KeyCommand::remove() {
  LockedKey locked = batch_.lock(key_, pending_);
  const Item* item = locked.item();
  if (item == nullptr) return answer(Outcome::not_found);
  if (fails_cas_check(*item)) return answer(Outcome::exists);
  response_.value_bytes = item->value_bytes;

  const Staleness staleness = {.is_stale = request_.invalidates};
  const UnixTime expiry = expiry_for(request_.ttl.value_or(0), batch_);
  if (request_.keeps_key) {
    NewItem empty = {.client_flags = request_.client_flags,
                     .expiry = expiry,
                     .cas = request_.invalidates ? std::nullopt : std::optional(item->cas),
                     .staleness = staleness};
    return put(locked, empty);
  }
  if (!request_.invalidates) return locked.erase();
  return locked.amend({request_.ttl ? expiry : item->expiry, staleness, request_.new_cas});
}

RequestStatus KeyCommand::arithmetic() {
  LockedKey locked = batch_.lock(key_, pending_);
  const Item* item = locked.read();
  NewItem counter;
  std::optional<UnixTime> old_expiry;
  if (item == nullptr) {
    if (!request_.vivify_ttl) return answer(Outcome::not_found);
    response_.number = request_.initial;
    response_.is_new = true;
  } else {
    if (item->value_bytes > 0 && fails_cas_check(*item)) return answer(Outcome::exists);
    const std::optional<std::uint64_t> number = number_in(*item);
    if (!number) return answer(Outcome::not_a_number);
    response_.number = request_.mode == Mode::increment
                           ? *number + request_.number
                           : *number - std::min(*number, request_.number);
    counter.client_flags = item->client_flags;
    old_expiry = item->expiry;
  }
  std::array<char, std::numeric_limits<std::uint64_t>::digits10 + 1> digits{};
  const char* end = std::to_chars(digits.begin(), digits.end(), response_.number).ptr;
  counter.before = {digits.cbegin(), end};
  // memcached updates a counter in place if the new number fits, so a stale counter stays stale.
  if (item != nullptr && counter.before.size() <= item->value_bytes)
    counter.staleness = item->staleness;
  counter.expiry = apply_ttls(request_, old_expiry, batch_, response_).expiry;
  response_.value_bytes = counter.before.size();
  return put(locked, counter);
}

RequestStatus KeyCommand::put(LockedKey& locked, NewItem& item) {
  if (request_.new_cas) item.cas = request_.new_cas;
  return report_cas(locked, locked.put(item));
}

RequestStatus KeyCommand::report_cas(const LockedKey& locked, RequestStatus status) {
  if (status == RequestStatus::done) response_.cas = shown(locked.new_cas());
  return status;
}

}  // namespace stillcached
