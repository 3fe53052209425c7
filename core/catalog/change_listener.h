#pragma once

#include <atomic>
#include <string_view>

#include "core/index/engine.h"
#include "core/log/new_item.h"

namespace stillcached {

/// Is told the result of each change of the items that a client can notice, so that another store
/// can be kept the same. Any thread may call it, and it must not wait for anything slow.
///
/// A change of a key is reported under that key's lock, just after it was made. A flush is reported
/// under all key locks. So the calls have the order in which the changes took effect.
class ChangeListener {
 public:
  /// What the value of a reported item is.
  enum class Value {
    whole,
    unchanged,  ///< it is empty: the key keeps the value that it had, which is large or in the tier
    appended,   ///< the bytes that were added to the key's large value
    prepended,
  };

  virtual ~ChangeListener() = default;

  /// `item` has its CAS id.
  virtual void note_item(std::string_view key, Hash hash, const NewItem& item, Value value) = 0;
  /// The key has no item, or is about to lose it. It may have had none before either.
  virtual void note_gone(std::string_view key, Hash hash) = 0;
  /// The key's item has been read, and was therefore spared from eviction.
  virtual void note_spared(std::string_view key) = 0;

  virtual void note_flush_all() = 0;
  /// A delayed flush_all is now due at `deadline`. It is reported again when it happens.
  virtual void note_flush_deadline(UnixTime deadline) = 0;
  virtual void note_flush_prefix(std::string_view prefix) = 0;

  // These two require no lock.

  /// The items that expire by `now` may be gone.
  virtual void note_time(UnixTime now) = 0;
  /// Items may be gone whose keys are not known.
  virtual void note_unknown_loss() = 0;
};

/// A store's listener, or null.
using ChangeListenerSlot = std::atomic<ChangeListener*>;

}  // namespace stillcached
