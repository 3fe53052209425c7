#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "core/index/engine.h"
#include "core/pool/checked_word.h"

namespace stillcached::pmap {

/// All that PMap keeps in the pool's root: which tables there are. One thread at a time changes it.
class Root {
 public:
  struct TableName {
    ArrayId array;
    std::uint64_t salt_number;
  };

  /// These two throw IndexDamage.
  TableName oldest() const { return name_at(span() / 2); }
  std::optional<TableName> successor() const {
    return span() % 2 != 0 ? std::optional(name_at(1 - span() / 2)) : std::nullopt;
  }

  // The changes are durable when they return.
  void create(TableName first, Persistence& persistence) { commit(0, first, 0, persistence); }
  /// Before a key is copied to it.
  void add_successor(TableName next, Persistence& persistence) {
    commit(1 - span() / 2, next, span() + 1, persistence);
  }
  /// Before its extents are freed.
  void drop_oldest(Persistence& persistence) {
    span_ = (span() + 1) % 4;
    flush(persistence);
  }

  void flush(Persistence& persistence) const {
    persistence.flush_and_fence(FlushKind::index_structure, this, sizeof(*this));
  }

 private:
  struct Place {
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
    // In the same cache line, so it cannot become durable before them.
    span_ = span;
    flush(persistence);
  }

  /// Twice the oldest table's place, plus one if the other place holds its successor.
  CheckedWord span_;
  std::array<Place, 2> places_;
};
static_assert(sizeof(Root) == 40);

}  // namespace stillcached::pmap
