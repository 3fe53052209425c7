#include "client/bench/connection.h"

#include <algorithm>
#include <cstring>
#include <span>

#include "client/net/errors.h"
#include "client/net/login.h"

namespace stillcached::client {
namespace {

PolledSocket open_for_text(const Endpoint& server) {
  Channel channel(server);
  // Without a login the probe is skipped too, so that the server sees nothing but the load.
  if (server.login) log_in_with_text_protocol(channel, server.login);
  return channel.socket().release();
}

}  // namespace

BenchConnection::BenchConnection(const Endpoint& server, const Workload& workload)
    : timeout_(server.timeout),
      socket_(open_for_text(server)),
      codec_(make_codec(workload)),
      round_(workload),
      output_(codec_->max_round_bytes()),
      input_(codec_->max_reply_bytes() + kReadBytes) {}

std::size_t BenchConnection::buffer_bytes(const Workload& workload) {
  const std::unique_ptr<Codec> codec = make_codec(workload);
  // A Round lists a key at most three times, and has at most two requests for it.
  const std::size_t round_bytes =
      Round::max_keys_to_get(workload) * (3 * sizeof(KeyId) + 2 * sizeof(Round::Request));
  return round_bytes + codec->max_round_bytes() + codec->max_reply_bytes() + kReadBytes;
}

bool BenchConnection::start_round(RoundPlanner& planner, std::uint64_t& operations_left) {
  planner.plan(round_, operations_left);
  unsent_ = {output_.data(), codec_->write(round_, output_.data())};
  if (round_.requests.empty()) return false;
  round_start_ = Clock::now();
  send_pending();
  return true;
}

void BenchConnection::send_pending() {
  unsent_.remove_prefix(socket_.send_some(unsent_, codec_->last_request_bytes()));
}

bool BenchConnection::receive(Results& results) {
  const std::size_t new_bytes = socket_.receive_some(std::span(input_).subspan(unchecked_bytes_));
  if (new_bytes == 0) return false;
  unchecked_bytes_ += new_bytes;
  try {
    const std::size_t checked = codec_->check_replies(round_, {input_.data(), unchecked_bytes_});
    unchecked_bytes_ -= checked;
    if (checked > 0) std::memmove(input_.data(), input_.data() + checked, unchecked_bytes_);
  } catch (const WrongReply& wrong) {
    throw_server_error(socket_.name(), wrong.what());
  }
  if (!codec_->is_answered(round_)) return false;
  if (has_unsent()) throw_server_error(socket_.name(), "answered a request before it was sent");

  results.round_latencies.record(Clock::now() - round_start_);
  const std::size_t sets =
      std::ranges::count(round_.requests, Round::Command::set, &Round::Request::command);
  results.sets += sets;
  results.refused_sets += round_.refused_sets;
  results.misses += round_.missed.size();
  for (const KeyId id : round_.missed) results.missed_bytes += codec_->items().value_bytes(id);
  results.hits += round_.keys.size() - sets - round_.missed.size();
  return true;
}

void BenchConnection::check_timeout(Clock::time_point now) const {
  if (codec_->is_answered(round_) || now - round_start_ <= timeout_) return;
  throw_timeout(socket_.name(), timeout_);
}

}  // namespace stillcached::client
