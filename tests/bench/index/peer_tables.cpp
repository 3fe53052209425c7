#include <oneapi/tbb/concurrent_hash_map.h>

#include <libcuckoo/cuckoohash_map.hh>

#include "tests/bench/index/table.h"

namespace stillcached::bench {
namespace {

using Kind = Operation::Kind;

class LibcuckooTable final : public Table {
 public:
  std::uint64_t run(std::span<const Operation> operations, std::size_t /*batch*/) override {
    std::uint64_t met = 0;
    for (const Operation operation : operations) met += apply(operation) ? 1 : 0;
    return met;
  }
  std::uint64_t slot_count() override { return map_.capacity(); }

 private:
  bool apply(Operation operation) {
    const Words key = operation.key();
    Words value{};
    switch (operation.kind) {
      case Kind::search:
        return map_.find(key, value) && value[0] == operation.number;
      case Kind::insert:
        return !map_.insert(key, operation.value());
      case Kind::update:
        return map_.update(key, operation.value());
      case Kind::erase:
        return map_.erase(key);
      case Kind::count:
        break;
    }
    return !map_.upsert(key, [](Words& held) { ++held[1]; }, operation.value());
  }

  libcuckoo::cuckoohash_map<Words, Words, KeyHash> map_;
};

class TbbTable final : public Table {
 public:
  std::uint64_t run(std::span<const Operation> operations, std::size_t /*batch*/) override {
    std::uint64_t met = 0;
    for (const Operation operation : operations) met += apply(operation) ? 1 : 0;
    return met;
  }
  std::uint64_t slot_count() override { return map_.bucket_count(); }

 private:
  struct HashCompare {
    static std::size_t hash(const Words& key) { return KeyHash()(key); }
    static bool equal(const Words& one, const Words& other) { return one == other; }
  };
  using Map = tbb::concurrent_hash_map<Words, Words, HashCompare>;

  bool apply(Operation operation) {
    const Words key = operation.key();
    if (operation.kind == Kind::insert) return !map_.insert({key, operation.value()});
    if (operation.kind == Kind::erase) return map_.erase(key);
    if (operation.kind == Kind::search) {
      Map::const_accessor item;
      return map_.find(item, key) && item->second[0] == operation.number;
    }
    Map::accessor item;
    if (operation.kind == Kind::update) {
      if (map_.find(item, key)) item->second = operation.value();
      return !item.empty();
    }
    if (map_.insert(item, {key, operation.value()})) return false;
    ++item->second[1];
    return true;
  }

  Map map_;
};

}  // namespace

std::unique_ptr<Table> make_libcuckoo_table() { return std::make_unique<LibcuckooTable>(); }
std::unique_ptr<Table> make_tbb_table() { return std::make_unique<TbbTable>(); }

}  // namespace stillcached::bench
