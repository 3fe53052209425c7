#include "client/dump/import_items.h"

#include <ctime>
#include <utility>
#include <vector>

#include "client/base/escape.h"

namespace stillcached::client {
namespace {

/// Collects the items of a restore and sends them to the server as one pipeline when it has enough.
/// The last item of a batch may take it past kMaxBytes.
class StoreBatch {
 public:
  static constexpr std::size_t kMaxItems = 4096;
  static constexpr std::size_t kMaxBytes = std::size_t{4} << 20;

  StoreBatch(Remote& remote, StoreMode mode, TransferProgress& progress)
      : remote_(remote), mode_(mode), progress_(progress) {}

  void add(Item item) {
    if (item.expiry > kLatestPortableExpiry) {
      if (!supports_far_expiry_ && probe_far_expiry(item)) return;
      if (supports_far_expiry_ == false) item.expiry = kLatestPortableExpiry;
    }
    bytes_ += item.value.size();
    items_.push_back(std::move(item));
    if (items_.size() == kMaxItems || bytes_ >= kMaxBytes) send();
  }

  void send() {
    if (items_.empty()) return;
    const std::vector<StoreResult> results = session().store(items_, mode_);
    for (std::size_t number = 0; number < items_.size(); ++number) {
      record_result(items_[number], results[number]);
    }
    items_.clear();
    bytes_ = 0;
  }

 private:
  /// The session is fetched only when the first item is sent, because a piped dump may be slow to
  /// start and an idle connection may be closed. It is never replaced after that, because a server
  /// that has restarted may have lost the items already stored.
  Session& session() {
    if (session_ == nullptr) session_ = &remote_.session();
    return *session_;
  }

  /// Stores an item that expires after kLatestPortableExpiry and reads it back, to learn whether
  /// the server supports such times. Returns false if the server accepted the item but dropped it,
  /// in which case the caller must store it again.
  bool probe_far_expiry(const Item& item) {
    send();
    const StoreResult result = session().store({&item, 1}, mode_).front();
    if (result.is_stored) {
      supports_far_expiry_ = false;
      session().get({&item.key, 1}, /*wants_cas=*/false,
                    [this](std::size_t, const Hit&) { supports_far_expiry_ = true; });
    }
    if (supports_far_expiry_ == false) return false;
    record_result(item, result);
    return true;
  }

  void record_result(const Item& item, const StoreResult& result) {
    if (result.is_stored) {
      ++progress_.copied;
      progress_.copied_bytes += item.key.size() + item.value.size();
    } else if (result.error.empty()) {
      ++progress_.kept_existing;
    } else if (progress_.refused++ == 0) {
      progress_.first_error = quote(item.key) + ": " + result.error;
    }
  }

  Remote& remote_;
  Session* session_ = nullptr;
  std::optional<bool> supports_far_expiry_;
  const StoreMode mode_;
  TransferProgress& progress_;
  std::vector<Item> items_;
  std::size_t bytes_ = 0;
};

}  // namespace

TransferProgress import_items(DumpReader& dump, Remote& remote, StoreMode mode,
                              const TransferProgress::Observer& observe) {
  TransferProgress progress;
  progress.expected = dump.expected_items();
  StoreBatch batch(remote, mode, progress);
  try {
    while (std::optional<Item> item = dump.next()) {
      ++progress.seen;
      // This also excludes small times, which the protocol would read as seconds from now.
      if (item->expiry != 0 && item->expiry <= std::time(nullptr)) {
        ++progress.expired;
      } else {
        batch.add(*std::move(item));
      }
      observe(progress);
    }
  } catch (const BadDump&) {
    batch.send();
    throw;
  }
  batch.send();
  return progress;
}

}  // namespace stillcached::client
