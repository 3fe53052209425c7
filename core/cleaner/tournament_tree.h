#pragma once

#include <algorithm>
#include <cstddef>
#include <queue>
#include <utility>
#include <vector>

namespace stillcached {

/// An array of keys whose largest ones can be found without a search. Each inner node of a binary
/// tree holds the larger key of its two children. Changing a key allocates nothing, and seldom
/// touches more than a few nodes. Not thread-safe.
template <typename Key>
class TournamentTree {
 public:
  /// Every position starts with `Key{}`, which must be the least key.
  explicit TournamentTree(std::size_t size)
      : size_(std::max<std::size_t>(size, 1)), nodes_(2 * size_) {}

  void set(std::size_t position, Key key) {
    for (std::size_t node = size_ + position; nodes_[node] != key; node /= 2) {
      nodes_[node] = key;
      if (node == kRoot) return;
      key = std::max(key, nodes_[node ^ 1]);
    }
  }

  const Key& largest() const { return nodes_[kRoot]; }

  /// Returns the positions of up to `count` keys that are at least `least`, the largest first.
  std::vector<std::size_t> top(std::size_t count, const Key& least) const {
    std::vector<std::size_t> positions;
    std::priority_queue<std::pair<Key, std::size_t>> subtrees;
    const auto offer = [&](std::size_t node) {
      if (nodes_[node] >= least) subtrees.emplace(nodes_[node], node);
    };
    offer(kRoot);
    while (!subtrees.empty() && positions.size() < count) {
      const std::size_t node = subtrees.top().second;
      subtrees.pop();
      if (node >= size_) {
        positions.push_back(node - size_);
      } else {
        offer(2 * node);
        offer(2 * node + 1);
      }
    }
    return positions;
  }

 private:
  static constexpr std::size_t kRoot = 1;

  std::size_t size_;
  /// The children of node n are 2n and 2n + 1. The leaves start at `size_`.
  std::vector<Key> nodes_;
};

}  // namespace stillcached
