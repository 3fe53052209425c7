#include "client/bench/round.h"

#include <algorithm>

namespace stillcached::client {

Round::Round(const Workload& workload) {
  requests.reserve(workload.pipeline_depth + max_sets_after_misses(workload));
  keys.reserve(max_keys_to_get(workload) + max_sets_after_misses(workload));
  missed.reserve(max_keys_to_get(workload));
}

RoundPlanner::RoundPlanner(const Workload& workload) : workload_(workload), random_(workload.seed) {
  if (workload.distribution == KeyDistribution::zipf) {
    zipf_.emplace(workload.key_count, workload.zipf_exponent);
  }
}

void RoundPlanner::plan(Round& round, std::uint64_t& operations_left) {
  round.requests.clear();
  round.keys.clear();
  if (workload_.set_after_miss) {
    round.requests.assign(round.missed.size(), {Round::Command::set, 1});
    round.keys.assign(round.missed.begin(), round.missed.end());
  }
  round.missed.clear();
  round.refused_sets = 0;

  for (std::size_t depth = 0; depth < workload_.pipeline_depth && operations_left > 0; ++depth) {
    const bool is_set = random_.chance(workload_.set_share);
    const auto key_count = static_cast<std::uint32_t>(
        is_set ? 1 : std::min<std::uint64_t>(workload_.keys_per_get, operations_left));
    round.requests.push_back({is_set ? Round::Command::set : Round::Command::get, key_count});
    for (std::uint32_t key = 0; key < key_count; ++key) round.keys.push_back(next_key());
    operations_left -= key_count;
  }
}

KeyId RoundPlanner::next_key() {
  if (workload_.distribution == KeyDistribution::uniform) return random_.below(workload_.key_count);
  if (zipf_) {
    if (workload_.keys_between_moves && keys_until_move_-- == 0) {
      most_popular_key_ = random_.below(workload_.key_count);
      keys_until_move_ = *workload_.keys_between_moves - 1;
    }
    // Keys are loaded in the order of their ids, and the popular ones must not end up side by side
    // in the server. A prime above any key count maps ranks to ids one to one.
    constexpr std::uint64_t kPrime = 2'654'435'761;
    static_assert(kPrime > kMaxKeyCount);
    return static_cast<KeyId>((most_popular_key_ + zipf_->draw(random_) * kPrime) %
                              workload_.key_count);
  }
  if (next_in_sequence_ == workload_.key_count) next_in_sequence_ = 0;
  return next_in_sequence_++;
}

}  // namespace stillcached::client
