#include "core/index/clevel/audit.h"

#include <array>
#include <string>
#include <string_view>
#include <utility>

namespace stillcached::clevel {
namespace {

class Auditor {
 public:
  Auditor(const LevelList& levels, const ReferenceHasher& hasher)
      : levels_(levels), hasher_(hasher), context_(levels.context()) {}

  IndexAudit run() && {
    for (LevelNumber number = context_.bottom; number <= context_.top; ++number) {
      for (std::uint64_t index = 0; index < bucket_count(number); ++index) {
        check_bucket(levels_[number], index);
      }
    }
    return std::move(result_);
  }

 private:
  void check_bucket(Level level, std::uint64_t index) {
    std::array<Entry, kSlotsPerBucket> entries;
    std::array<Reference, kSlotsPerBucket> references{};
    std::size_t count = 0;
    for (const Entry entry : level.bucket(index).slots) {
      if (entry.is_empty()) continue;
      if (entry.is_live() == entry.is_tentative() || entry.reference() == kNoReference) {
        report(level, index, entry, "is malformed");
      } else if (entry.is_live()) {
        entries[count] = entry;
        references[count++] = entry.reference();
      }
    }
    if (count == 0) return;

    std::array<Hash, kSlotsPerBucket> hashes{};
    hasher_.hash_all({references.data(), count}, {hashes.data(), count});
    for (std::size_t i = 0; i < count; ++i) check_entry(level, index, entries[i], hashes[i]);
  }

  void check_entry(Level level, std::uint64_t index, Entry entry, Hash hash) {
    if (!entry.equals_but_for_turn(Entry::live(hash, entry.reference()))) {
      report(level, index, entry, "has the wrong tag");
    }
    if (&level.candidate(hash, level.half_of(index)) != &level.bucket(index)) {
      report(level, index, entry, "is not in a candidate bucket");
    }

    int copies_above = 0;
    for (LevelNumber number = level.number() + 1; number <= context_.top; ++number) {
      copies_above += occurrences(levels_[number], hash, entry);
    }
    const bool is_draining = context_.is_resizing() && level.number() == context_.bottom;
    if (occurrences(level, hash, entry) > 1 || copies_above > (is_draining ? 1 : 0)) {
      report(level, index, entry, "has a duplicate that no move explains");
    }
    if (copies_above == 0) ++result_.distinct_references;
  }

  static int occurrences(Level level, Hash hash, Entry wanted) {
    int count = 0;
    for (const Bucket* bucket : level.candidates(hash)) {
      for (const int position : bucket->labelled_like(wanted)) {
        if (bucket->slots[position].load().equals_but_for_turn(wanted)) ++count;
      }
    }
    return count;
  }

  void report(Level level, std::uint64_t index, Entry entry, std::string_view fault) {
    result_.report("level " + std::to_string(level.number()) + ", bucket " + std::to_string(index) +
                   ": the entry for reference " + std::to_string(entry.reference()) + " " +
                   std::string(fault));
  }

  const LevelList& levels_;
  const ReferenceHasher& hasher_;
  const Context context_;
  IndexAudit result_;
};

}  // namespace

IndexAudit audit(const LevelList& levels, const ReferenceHasher& hasher) {
  return Auditor(levels, hasher).run();
}

}  // namespace stillcached::clevel
