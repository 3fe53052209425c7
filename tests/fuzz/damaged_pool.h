/// Damages a pool as some bytes say, and holds the store to its promises: no wrong value, no hang,
/// no change to a pool that is refused, and a repair that always leads to a sound one.
#pragma once

#include <algorithm>
#include <random>
#include <span>
#include <string>
#include <vector>

#include "core/maintenance/repair.h"
#include "core/pool/pool_damage.h"
#include "tests/core/store_rig.h"

namespace stillcached::testing {

/// A pool with some of everything in it, and what each of its keys holds.
struct SamplePool {
  static constexpr std::size_t kKeys = 1500;
  enum class End { clean_stop, kill, power_cut };

  SamplePool(std::string_view engine, End how) : end(how) {
    options = {.engine = std::string(engine),
               .method = how == End::clean_stop ? Method::cache_lines : Method::syncs,
               .when_full = WhenFull::refuse,
               .geometry = {kTinyPool.extent_bytes, 40},
               .session_count = 1,
               .hash_seed = 1};
    ManualClock clock;
    StoreRig rig(options, clock);
    fill(rig);
    if (how == End::power_cut) rig.store->catalog().segments().syncs().run();
    if (how == End::clean_stop) rig.store->close();
    image.assign(rig.image().begin(), rig.image().end());
  }

  /// Leaves older versions, deleted and flushed items in the log, for damage to uncover.
  void fill(StoreRig& rig) {
    StoreUser user(rig);
    std::mt19937_64 random(options.hash_seed.value());
    for (std::size_t write = 1; write < 6000; ++write) {
      const std::string key = key_of(random() % (write % 2 == 0 ? 20 : kKeys));
      // Many of one size, so that a flipped bit of a reference may well lead to another.
      const std::size_t bytes = random() % 200 == 0 ? 3000 : 38;
      CHECK(random() % 8 == 0 ? user.erase(key) : user.set(key, value_of(write, bytes)));
      if (write == 500) user.flush_all(rig.clock.now());
    }
    user.flush_prefix("key:12");
    for (std::size_t key = 0; key < kKeys; ++key) contents.push_back(user.get(key_of(key)));
  }

  End end;
  RigOptions options;
  std::vector<std::byte> image;
  std::vector<std::optional<Stored>> contents;
};

class DamagedPool {
 public:
  struct Outcome {
    bool was_refused = false;
    bool was_rebuilt_in_use = false;
    bool has_met_damaged_record = false;
  };

  /// Aborts on a broken promise.
  static Outcome run(std::span<const std::uint8_t> input) { return DamagedPool(input).run(); }

 private:
  enum class Region { root, table, index, log };

  static const SamplePool& sample(std::size_t choice) {
    static std::array<std::optional<SamplePool>, 3 * Index::kNames.size()> samples;
    choice %= samples.size();
    if (!samples[choice]) {
      samples[choice].emplace(Index::kNames[choice / 3], static_cast<SamplePool::End>(choice % 3));
    }
    return *samples[choice];
  }

  explicit DamagedPool(std::span<const std::uint8_t> input)
      : input_(input),
        sample_(sample(take(1))),
        contents_(sample_.contents),
        rig_(StoreRig::NotOpened{}, sample_.options, clock_, sample_.image),
        index_extents_(rig_.pool->extents_in(ExtentUse::index)),
        log_extents_(rig_.pool->segments()) {
    rig_.token = sample_.end == SamplePool::End::power_cut ? 1 : 0;
  }

  std::size_t take(std::size_t bytes) {
    std::size_t number = 0;
    for (; bytes > 0 && !input_.empty(); --bytes, input_ = input_.subspan(1)) {
      number = number << 8 | input_.front();
    }
    return number;
  }

  Outcome run() {
    const std::size_t choices = take(1);
    const bool is_in_use = choices % 4 == 0;
    if (is_in_use) rig_.reopen();
    for (std::size_t left = 1 + choices / 4 % 4; left > 0; --left) damage(is_in_use);
    if (!is_in_use && !start(choices / 16 % 4 == 0 ? OlderItems::keep : OlderItems::drop)) {
      return outcome_;
    }
    // An index that was not in use since its damage is rebuilt whole.
    const bool loses_nothing =
        !is_in_use && sample_.end != SamplePool::End::kill && regions_ == std::set{Region::index};
    serve([&] { read_all(loses_nothing); });
    serve([&] { write_some(); });
    serve([&] { read_all(false); });
    outcome_.has_met_damaged_record = rig_.store->stats().damage_found > 0;
    outcome_.was_rebuilt_in_use = rig_.store->catalog().index_health().rebuilds() > 0;

    rig_.store->catalog().segments().syncs().run();
    // A rebuild can tell nothing of what an index in use had lost unnoticed, so that takes a
    // repair.
    if (regions_.contains(Region::index)) {
      repair(OlderItems::drop);
    } else {
      ++rig_.token;
      start(OlderItems::drop);
    }
    serve([&] { read_all(false); });
    return outcome_;
  }

  std::span<std::byte> choose_bytes(Region region) {
    const Pool& pool = *rig_.pool;
    if (region == Region::root)
      return pool.metadata().first(take(1) % 2 == 0 ? 1024 : sizeof(PoolRoot));
    if (region == Region::table) return pool.metadata().subspan(sizeof(PoolRoot));
    const std::vector<ExtentId>& extents = region == Region::index ? index_extents_ : log_extents_;
    return pool.bytes_of(extents[take(1) % extents.size()]);
  }

  /// In use, only what is met with a miss or a rebuild: a bad word of metadata ends the process.
  void damage(bool is_in_use) {
    auto region = static_cast<Region>(is_in_use ? 2 + take(1) % 2 : take(1) % 4);
    if (region == Region::index && index_extents_.empty()) region = Region::log;
    const std::span<std::byte> bytes = choose_bytes(region);
    const std::size_t offset = bytes.data() - rig_.image().data() + take(2) % bytes.size();
    const std::size_t kind = is_in_use && region == Region::index ? 0 : take(1) % 16;
    regions_.insert(region);
    const auto block = [&](std::size_t size) {
      return rig_.image().subspan(offset / size * size, size);
    };
    if (kind < 4) {
      std::ranges::fill(block(kind < 3 ? 4096 : 512), std::byte{0});
    } else if (kind == 4) {
      std::ranges::fill(block(512), std::byte{0xff});
    } else if (kind < 7) {
      std::mt19937 noise(static_cast<unsigned>(offset));
      for (std::byte& byte : block(512)) byte = static_cast<std::byte>(noise());
    } else if (kind == 7 && !is_in_use) {
      std::ranges::fill(rig_.image().subspan(offset), std::byte{0});  // as if the file was cut
      regions_.insert({Region::index, Region::log});
    } else if (flipped_words_.insert(offset / 8).second) {
      // One bit a word, which is what the checks of single words are sure to notice.
      rig_.image()[offset] ^= std::byte{1} << kind % 8;
    }
  }

  /// False if nothing is left to repair.
  bool start(OlderItems older) {
    const std::vector<std::byte> before(rig_.image().begin(), rig_.image().end());
    try {
      rig_.reopen();
      return true;
    } catch (const PoolDamage&) {
      outcome_.was_refused = true;
    } catch (const std::runtime_error& error) {
      CHECK(std::string_view(error.what()).starts_with("it has format") && !rig_.pool);
    }
    // Damage to the index of a pool that was killed shows only once that is opened.
    CHECK(std::ranges::equal(before, rig_.image()) ||
          (sample_.end == SamplePool::End::kill && regions_.size() > 1));
    if (rig_.pool) repair(older);
    return rig_.pool.has_value();
  }

  void repair(OlderItems older) {
    rig_.store.reset();
    repair_log(*rig_.pool, older, {});
    rig_.reopen();
    const std::vector<std::string> faults = rig_.faults();
    if (!faults.empty()) die("after a repair, " + faults.front());
    if (older == OlderItems::drop) return;
    StoreUser user(rig_);
    for (std::size_t key = 0; key < contents_.size(); ++key) {
      contents_[key] = user.get(key_of(key));
      const std::string value = contents_[key].value_or(Stored{}).value;
      CHECK(value.empty() || value == value_of(std::stoull(value), value.size()));
    }
  }

  template <typename Work>
  void serve(Work work) {
    try {
      work();
    } catch (const PoolDamage&) {
      outcome_.was_refused = true;
      repair(OlderItems::drop);
      work();
    }
  }

  void read_all(bool loses_nothing) {
    StoreUser user(rig_);
    for (std::size_t key = 0; key < contents_.size(); ++key) {
      const std::optional<Stored> found = user.get(key_of(key));
      if (found == contents_[key] || (!found && !loses_nothing)) continue;
      die(key_of(key) + (found ? " has a wrong value" : " is lost"));
    }
  }

  /// Enough for the cleaner to reuse every extent, and now and then for any engine to grow.
  void write_some() {
    StoreUser user(rig_);
    for (std::size_t key = 0; key < contents_.size(); key += 2) {
      const std::string name = key_of(key);
      if (key % 3 == 0) {
        if (user.erase(name)) contents_[key].reset();
      } else if (user.set(name, value_of(key, 38))) {
        contents_[key] = user.get(name);
      }
      user.set("churn", value_of(key, 600));
    }
    for (std::size_t key = take(1) % 4 == 0 ? 5000 : 0; key > 0; --key)
      user.set(std::to_string(key), "");
    rig_.settle();
  }

  std::span<const std::uint8_t> input_;
  const SamplePool& sample_;
  std::vector<std::optional<Stored>> contents_;
  ManualClock clock_;
  StoreRig rig_;
  const std::vector<ExtentId> index_extents_;
  const std::vector<ExtentId> log_extents_;
  std::set<Region> regions_;
  std::set<std::size_t> flipped_words_;
  Outcome outcome_;
};

}  // namespace stillcached::testing
