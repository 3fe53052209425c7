#include "client/dump/import_items.h"

#include <ctime>
#include <utility>
#include <vector>

#include "client/base/escape.h"

namespace stillcached::client {
namespace {

/// Items on their way to the server. One more may overshoot the limit in bytes.
class Shipment {
 public:
  static constexpr std::size_t kMaxItems = 4096;
  static constexpr std::size_t kMaxBytes = std::size_t{4} << 20;

  Shipment(Remote& remote, StoreMode mode, Transfer& transfer)
      : remote_(remote), mode_(mode), transfer_(transfer) {}

  void add(Item item) {
    if (item.expiry > kLatestPortableExpiry) {
      if (!keeps_late_dates_ && try_late_date(item)) return;
      if (keeps_late_dates_ == false) item.expiry = kLatestPortableExpiry;
    }
    bytes_ += item.value.size();
    items_.push_back(std::move(item));
    if (items_.size() == kMaxItems || bytes_ >= kMaxBytes) send();
  }

  void send() {
    if (items_.empty()) return;
    const std::vector<StoreResult> results = session().store(items_, mode_);
    for (std::size_t number = 0; number < items_.size(); ++number) {
      note(items_[number], results[number]);
    }
    items_.clear();
    bytes_ = 0;
  }

 private:
  /// The first item may be long in coming. But after it there is no new session, since a server
  /// that has restarted may have lost what was stored.
  Session& session() {
    if (session_ == nullptr) session_ = &remote_.session();
    return *session_;
  }

  /// Returns false if the server has said that it stored the item, and has not kept it.
  bool try_late_date(const Item& item) {
    send();
    const StoreResult result = session().store({&item, 1}, mode_).front();
    if (result.is_stored) keeps_late_dates_ = session().get(item.key).has_value();
    if (keeps_late_dates_ == false) return false;
    note(item, result);
    return true;
  }

  void note(const Item& item, const StoreResult& result) {
    if (result.is_stored) {
      ++transfer_.moved;
      transfer_.moved_bytes += item.key.size() + item.value.size();
    } else if (result.refusal.empty()) {
      ++transfer_.kept_existing;
    } else if (transfer_.refused++ == 0) {
      transfer_.first_refusal = quote(item.key) + ": " + result.refusal;
    }
  }

  Remote& remote_;
  Session* session_ = nullptr;
  std::optional<bool> keeps_late_dates_;
  const StoreMode mode_;
  Transfer& transfer_;
  std::vector<Item> items_;
  std::size_t bytes_ = 0;
};

}  // namespace

Transfer import_items(DumpReader& dump, Remote& remote, StoreMode mode,
                      const Transfer::Observer& observe) {
  Transfer transfer;
  transfer.expected = dump.expected_items();
  Shipment shipment(remote, mode, transfer);
  try {
    while (std::optional<Item> item = dump.next()) {
      ++transfer.seen;
      // That also keeps out the small numbers which the protocol would count from now.
      if (item->expiry != 0 && item->expiry <= std::time(nullptr)) {
        ++transfer.expired;
      } else {
        shipment.add(*std::move(item));
      }
      observe(transfer);
    }
  } catch (const BadDump&) {
    shipment.send();
    throw;
  }
  shipment.send();
  return transfer;
}

}  // namespace stillcached::client
