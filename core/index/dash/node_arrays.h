#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "core/index/dash/layout.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// Allocates the nodes that hold Dash's segments, from one array for each lane. Thread-safe.
///
/// A split has exclusive use of a lane, so it shares no allocator state and no redo record with
/// another split. A split that stalls, even while adding an extent, does not block the others.
class NodeArrays {
 public:
  /// Exclusive use of a lane that has a spare node, or the reason why no lane could be leased.
  class Lease {
   public:
    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;
    ~Lease() {
      if (granted()) owner_->lanes_[lane_].leased = false;
    }

    bool granted() const { return owner_ != nullptr; }
    unsigned lane() const { return lane_; }
    ResizeOutcome refusal() const { return refusal_; }

   private:
    friend class NodeArrays;

    Lease(NodeArrays& owner, unsigned lane) : owner_(&owner), lane_(lane) {}
    explicit Lease(ResizeOutcome refusal) : refusal_(refusal) {}

    NodeArrays* owner_ = nullptr;
    unsigned lane_ = 0;
    ResizeOutcome refusal_ = ResizeOutcome::idle;
  };

  /// Throws IndexDamage if the root does not describe the pool's arrays.
  NodeArrays(const IndexContext& context, Root& root, IndexStart start);

  /// Leases a lane for one split. Adds an extent only if no free lane has a spare node.
  [[nodiscard]] Lease lease();
  bool any_leased() const;

  /// Leases all lanes for merging, or none if one is in use. Until `end_shrinking`, other threads
  /// may see stale links and routes to merged nodes, and must not treat them as damage.
  [[nodiscard]] bool begin_shrinking();
  void end_shrinking();
  bool is_shrinking() const { return is_shrinking_; }
  /// Frees an extent that holds only spare nodes, if there is one. Requires all lanes.
  bool free_an_extent();

  /// Throws IndexDamage unless the node is a finished or a spare one.
  Node& at(NodeId id) const;
  bool has_spare(unsigned lane) const;
  NodeId spare_id(unsigned lane) const;

  /// Durably counts the lane's spare node as finished.
  void use_up_spare(unsigned lane);
  /// Undoes `use_up_spare`, for a merge. As long as a link points to that node, a restart would
  /// treat it as an unfinished split and finish it.
  void make_newest_spare(unsigned lane);

  std::uint64_t node_count() const;
  /// The most nodes that the index's share of the pool can come to hold.
  std::size_t max_node_count() const { return max_node_count_; }

 private:
  struct Lane {
    ExtentArray* array = nullptr;
    std::atomic<bool> leased{false};
  };

  ResizeOutcome grow(unsigned lane);

  IndexSpace& space_;
  Persistence& persistence_;
  Root& root_;
  const std::size_t max_node_count_;
  std::array<Lane, kLanes> lanes_;
  std::atomic<bool> is_shrinking_{false};
};

}  // namespace stillcached::dash
