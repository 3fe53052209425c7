#include "server/commands/count_request.h"

namespace stillcached {
namespace {

using protocol::Command;
using protocol::Mode;
using protocol::Outcome;
using protocol::Request;

void count_get(const Request& request, const protocol::Response& response, Miss miss,
               WorkerCounters& counters) {
  const bool is_hit = response.outcome != Outcome::not_found;
  if (response.is_new) counters.gets_that_created.add();
  if (request.ttl && (is_hit || request.dialect != protocol::Dialect::meta))
    return counters.touch.count(is_hit);
  if (is_hit) return counters.get.hits.add();
  counters.get.misses.add();
  if (miss == Miss::expired) counters.get_expired.add();
  if (miss == Miss::flushed) counters.get_flushed.add();
}

void count_store(const Request& request, Outcome outcome, WorkerCounters& counters) {
  if (request.fault == protocol::Fault::value_too_large) return counters.store_too_large.add();
  if (outcome == Outcome::out_of_memory) return counters.store_no_memory.add();
  if (outcome == Outcome::ok) counters.total_items.add();
  if (!request.expected_cas || request.mode != Mode::set) return counters.stores_without_cas.add();
  outcome == Outcome::exists ? counters.cas_badval.add()
                             : counters.cas.count(outcome == Outcome::ok);
}

void count_arithmetic(const Request& request, const protocol::Response& response,
                      WorkerCounters& counters) {
  if (response.outcome == Outcome::ok && response.is_new) return counters.total_items.add();
  if (response.outcome != Outcome::ok && response.outcome != Outcome::not_found) return;
  (request.mode == Mode::increment ? counters.incr : counters.decr)
      .count(response.outcome == Outcome::ok);
}

}  // namespace

void count_request(const Request& request, const protocol::Response& response, Miss miss,
                   WorkerCounters& counters) {
  switch (request.command) {
    case Command::get:
      return count_get(request, response, miss, counters);
    case Command::store:
      return count_store(request, response.outcome, counters);
    case Command::remove:
      return counters.remove.count(response.outcome == Outcome::ok);
    case Command::arithmetic:
      return count_arithmetic(request, response, counters);
    default:
      return counters.cmd_meta.add();
  }
}

}  // namespace stillcached
