#pragma once

#include <cstdint>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/index_rig.h"

namespace stillcached::testing {

/// The plain map that an engine is held to: writes go to both. A copy taken in the middle of a
/// write describes what a crash at that moment may leave.
template <IndexEngine Engine>
class KeyModel {
 public:
  using User = IndexUser<Engine>;

  /// One more than the highest key that was ever written.
  std::uint64_t key_limit() const { return keys_.size(); }
  std::uint64_t size() const { return size_; }
  Reference at(std::uint64_t key) const {
    return key < keys_.size() ? keys_[key].reference : kNoReference;
  }
  bool contains(std::uint64_t key) const { return at(key) != kNoReference; }

  /// Inserts or replaces, with a new reference. False if no room can be made.
  bool set(User& user, std::uint64_t key) {
    const std::uint64_t version = begin_set(key);
    if (!contains(key)) return end_request(user.insert(key, version));
    user.replace(key, FakeRecords::version_of(at(key)), version);
    return end_request(true);
  }

  /// Inserts an absent key only if there is room already.
  bool try_insert(User& user, std::uint64_t key) {
    const Reference reference = FakeRecords::reference(key, begin_set(key));
    return end_request(
        user.in_epoch([&](Engine& engine) { return engine.insert(user.hash(key), reference); }));
  }

  /// Does nothing if the key is absent.
  void erase(User& user, std::uint64_t key) {
    if (!contains(key)) return;
    in_flight_ = {key, kNoReference};
    user.erase(key, FakeRecords::version_of(at(key)));
    end_request(true);
  }

  /// Inserts `count` keys that were never used. False as soon as one finds no room.
  bool add_keys(User& user, std::uint64_t count) {
    for (; count > 0; --count) {
      if (!set(user, key_limit())) return false;
    }
    return true;
  }

  /// One write of a mix under which the index grows.
  bool write_at_random(User& user, std::mt19937_64& random) {
    const std::uint64_t choice = random() % 8;
    if (choice >= 3 || keys_.empty()) return add_keys(user, 1);
    const std::uint64_t key = random() % key_limit();
    if (choice > 0) return set(user, key);
    erase(user, key);
    return true;
  }

  /// After a crash, takes the engine's word on whether the write in flight happened.
  void settle(User& user) {
    if (in_flight_) end_request(user.find(in_flight_->key) == in_flight_->reference);
  }

  ::testing::AssertionResult agrees_on(User& user, std::uint64_t key) const {
    const Reference found = user.find(key);
    return found == at(key) ? ::testing::AssertionSuccess() : disagreement("find", key, found);
  }

  /// Compares every key's find, a scan and the self-check. Requires that no other thread works.
  ::testing::AssertionResult agrees_with(User& user) const {
    for (std::uint64_t key = 0; key <= key_limit(); ++key) {
      if (const Reference found = user.find(key); found != at(key)) {
        return disagreement("find", key, found);
      }
    }
    if (auto result = agrees_with_scan(user); !result) return result;
    const IndexAudit audit = user.self_check();
    if (!audit.faults.empty()) {
      return ::testing::AssertionFailure() << "self-check: " << audit.faults.front();
    }
    if (audit.distinct_references == size_) return ::testing::AssertionSuccess();
    return ::testing::AssertionFailure()
           << "self-check counts " << audit.distinct_references << " references, not " << size_;
  }

  /// A scan visits each present reference, perhaps more than once, and no other.
  ::testing::AssertionResult agrees_with_scan(User& user) const {
    std::vector<Reference> visited(key_limit());
    std::optional<Reference> stray;
    user.scan([&](Reference reference) {
      const std::uint64_t key = FakeRecords::key_of(reference);
      if (contains(key) && reference == at(key)) {
        visited[key] = reference;
      } else {
        stray = reference;
      }
    });
    if (stray) return disagreement("a scan", FakeRecords::key_of(*stray), *stray);
    for (std::uint64_t key = 0; key < key_limit(); ++key) {
      if (visited[key] != at(key)) return disagreement("a scan", key, visited[key]);
    }
    return ::testing::AssertionSuccess();
  }

 private:
  struct Key {
    Reference reference = kNoReference;
    std::uint16_t next_version = 0;
  };
  struct Write {
    std::uint64_t key;
    Reference reference;
  };

  std::uint64_t begin_set(std::uint64_t key) {
    if (key >= keys_.size()) keys_.resize(key + 1);
    const std::uint64_t version = keys_[key].next_version++;
    in_flight_ = {key, FakeRecords::reference(key, version)};
    return version;
  }

  bool end_request(bool happened) {
    const auto [key, reference] = *in_flight_;
    in_flight_.reset();
    if (!happened) return false;
    if (contains(key)) --size_;
    keys_[key].reference = reference;
    if (contains(key)) ++size_;
    return true;
  }

  ::testing::AssertionResult disagreement(const char* source, std::uint64_t key,
                                          Reference found) const {
    const auto describe = [](Reference reference) {
      return reference == kNoReference
                 ? "nothing"
                 : "version " + std::to_string(FakeRecords::version_of(reference));
    };
    return ::testing::AssertionFailure() << "for key " << key << ", " << source << " gives "
                                         << describe(found) << ", not " << describe(at(key));
  }

  std::vector<Key> keys_;
  std::uint64_t size_ = 0;
  std::optional<Write> in_flight_;
};

/// An empty engine, one thread's way to it, and what it should hold.
template <IndexEngine Engine>
class EngineTest : public ::testing::Test {
 public:
  /// The fewest resizes that a test must meet for its result to count.
  static constexpr std::uint64_t kSeveralResizes = 3;
  /// Takes every engine through kSeveralResizes, starting from the smallest extents.
  static constexpr std::uint64_t kManyKeys = 60'000;

  IndexStats stats() { return rig.engine->stats(); }

  ::testing::AssertionResult met_several_resizes() {
    const std::uint64_t resizes = stats().resizes;
    return ::testing::AssertionResult(resizes >= kSeveralResizes) << resizes << " resizes";
  }

  /// Adds keys until the engine asks for a resize, and takes the first few steps of it.
  void stop_in_mid_resize() {
    for (int attempt = 0; attempt < 1'000'000; ++attempt) {
      ASSERT_TRUE(model.add_keys(user, 16));
      if (!stats().resizing) continue;
      user.resize_step();
      if (stats().resizing) return;
      // An engine whose resize is a single step is caught with that step still to do.
      while (!stats().resizing) ASSERT_TRUE(model.add_keys(user, 1));
      return;
    }
    FAIL() << "the engine never resizes";
  }

  /// Replacing and erasing need no room.
  void rewrite_all_keys() {
    for (std::uint64_t key = 0; key < model.key_limit(); ++key) {
      if (key % 2 == 0) model.erase(user, key);
      if (model.contains(key)) model.set(user, key);
    }
    ASSERT_TRUE(model.agrees_with(user));
  }

  IndexRig<Engine> rig;
  IndexUser<Engine> user{rig};
  KeyModel<Engine> model;
};

/// Whether a restart would free none of the extents that the index holds: any that it would free
/// are lost until then. Requires that no resize is under way.
template <IndexEngine Engine>
::testing::AssertionResult leaks_no_extent(IndexRig<Engine>& rig) {
  if (rig.space->free_retired()) return ::testing::AssertionFailure() << "an epoch is still open";
  if (Engine::kResidence == Residence::memory) {
    return ::testing::AssertionResult(rig.space->used_bytes() == 0) << "it has taken an extent";
  }
  const PoolGeometry geometry = {rig.pool->extent_bytes(), rig.pool->extent_count()};
  const IndexRig<Engine> reopened(geometry, rig.image(), IndexStart::after_clean_stop);
  return ::testing::AssertionResult(rig.free_extents->count() == reopened.free_extents->count())
         << rig.free_extents->count() << " extents are free, but " << reopened.free_extents->count()
         << " after a restart";
}

}  // namespace stillcached::testing
