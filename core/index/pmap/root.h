#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "core/index/engine.h"
#include "core/pool/checked_word.h"

namespace stillcached::pmap {

/// PMap's state in the pool's root: the array and the salt of its one or two tables. One thread at
/// a time may change it.
class Root {
 public:
  struct TableName {
    ArrayId array;
    std::uint64_t salt_number;
  };

  /// `oldest` and `successor` throw IndexDamage if the root is damaged.
  TableName oldest() const { return name_at(span() / 2); }
  std::optional<TableName> successor() const {
    return span() % 2 != 0 ? std::optional(name_at(1 - span() / 2)) : std::nullopt;
  }

  // The changes are durable when they return.
  void create(TableName first, Persistence& persistence) { commit(0, first, 0, persistence); }
  /// Must be called before any key is copied to the new table.
  void add_successor(TableName next, Persistence& persistence) {
    commit(1 - span() / 2, next, span() + 1, persistence);
  }
  /// Must be called before the oldest table's extents are freed.
  void drop_oldest(Persistence& persistence) {
    span_ = (span() + 1) % 4;
    flush(persistence);
  }

  void flush(Persistence& persistence) const {
    persistence.flush_and_fence(FlushKind::index_structure, this, sizeof(*this));
  }

 private:
  struct StoredName {
    CheckedWord array;
    CheckedWord salt_number;
  };

  static std::uint64_t read(const CheckedWord& word) {
    if (!word.try_load()) throw IndexDamage("the list of tables is damaged");
    return word;
  }
  std::uint64_t span() const { return read(span_) % 4; }
  TableName name_at(std::uint64_t place) const {
    return {static_cast<ArrayId>(read(places_[place].array)), read(places_[place].salt_number)};
  }

  void commit(std::uint64_t place, TableName name, std::uint64_t span, Persistence& persistence) {
    places_[place].array = name.array;
    places_[place].salt_number = name.salt_number;
    // `span_` is in the same cache line as the two words above, so it cannot become durable first.
    span_ = span;
    flush(persistence);
  }

  /// Twice the oldest table's index in `places_`, plus one if the other place holds its successor.
  CheckedWord span_;
  std::array<StoredName, 2> places_;
};
static_assert(sizeof(Root) == 40);

}  // namespace stillcached::pmap
