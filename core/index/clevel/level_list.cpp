#include "core/index/clevel/level_list.h"

#include <algorithm>
#include <bit>
#include <stdexcept>

namespace stillcached::clevel {
namespace {

/// Increments the `end` (bottom or top) of `shared` if it still equals `from`. Returns whether it
/// did.
bool raise_once(std::atomic<Context>& shared, LevelNumber Context::* end, LevelNumber from) {
  Context seen = shared;
  while (seen.*end == from) {
    Context raised = seen;
    ++(raised.*end);
    if (shared.compare_exchange_weak(seen, raised)) return true;
  }
  return false;
}

}  // namespace

LevelList::LevelList(const IndexContext& environment, IndexStart start)
    : root_(*reinterpret_cast<Root*>(environment.root.data())),
      space_(environment.space),
      persistence_(environment.persistence) {
  if (start == IndexStart::empty) {
    create(environment.expected.bytes);
  } else {
    reopen();
  }
  // On reopening too: a process that was killed may have changed the context and not flushed it.
  persistence_.flush_and_fence(FlushKind::index_structure, &root_, sizeof(root_));
  context_ = root_.context.load();
}

void LevelList::create(std::size_t expected_bytes) {
  // Start as large as expected. Growing to a size takes a sixth more room than that size, and a
  // full pool may not have it.
  const std::size_t room_bytes = std::min(expected_bytes, space_.share_bytes());
  LevelNumber bottom = std::countr_zero(space_.extent_bytes() / sizeof(Bucket));
  while (Context{bottom + 1, bottom + 2}.total_bytes() <= room_bytes) ++bottom;

  for (const LevelNumber number : {bottom, bottom + 1}) {
    ExtentArray& array = space_.create();
    while (array.size_bytes() < bucket_count(number) * sizeof(Bucket)) {
      if (space_.grow(array) != IndexSpace::Growth::grown) {
        throw std::runtime_error("the pool has no room for an empty clevel index");
      }
    }
    arrays_[number] = &array;
    root_.arrays[number] = array.id();
  }
  root_.context = Context{bottom, bottom + 1};
}

void LevelList::reopen() {
  const Context context = root_.context;
  if (context.bottom >= context.top || context.top >= kLevelNumberLimit) {
    throw IndexDamage("its context is damaged");
  }
  for (LevelNumber number = context.bottom; number <= context.top; ++number) {
    ExtentArray& array = space_.open(root_.arrays[number]);
    if (array.size_bytes() != bucket_count(number) * sizeof(Bucket)) {
      throw IndexDamage("a level has the wrong size");
    }
    arrays_[number] = &array;
  }
}

bool LevelList::offer(LevelNumber number, ExtentArray& array) {
  ExtentArray* none = nullptr;
  return arrays_[number].compare_exchange_strong(none, &array);
}

bool LevelList::add_top(LevelNumber number) {
  std::atomic<ArrayId>& id = root_.arrays[number];
  id = arrays_[number].load()->id();
  // The array's id must be durable before the context includes its level.
  persistence_.flush_and_fence(FlushKind::index_structure, &id, sizeof(id));
  return raise(&Context::top, number - 1);
}

bool LevelList::drop_bottom(LevelNumber number) {
  if (!raise(&Context::bottom, number)) return false;
  space_.retire(*arrays_[number]);
  return true;
}

bool LevelList::raise(LevelNumber Context::* end, LevelNumber from) {
  raise_once(root_.context, end, from);
  // Flush the cache line even if another thread made the change, since that thread may not have
  // yet.
  persistence_.flush_and_fence(FlushKind::index_structure, &root_.context, sizeof(root_.context));
  return raise_once(context_, end, from);
}

}  // namespace stillcached::clevel
