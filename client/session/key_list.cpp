#include "client/session/key_list.h"

#include <cstring>

namespace stillcached::client {
namespace {

constexpr const char* kFileName = "the list of keys in $TMPDIR";

}  // namespace

// Each record of the file is a byte with the key's length, then the expiry, then the key.
KeyList::KeyList(Session& session, std::string_view prefix,
                 const std::function<void(std::uint64_t)>& on_progress)
    : input_(file_.get(), kFileName) {
  Output output(file_.get(), kFileName);
  session.list_keys([&](std::string_view key, Expiry expiry) {
    if (!key.starts_with(prefix)) return;
    const char length = static_cast<char>(key.size());
    output.write({&length, 1});
    output.write({reinterpret_cast<const char*>(&expiry), sizeof(expiry)});
    output.write(key);
    if (++size_ % kKeysPerBatch == 0) on_progress(size_);
  });
  output.flush();
  lseek(file_.get(), 0, SEEK_SET);
}

KeyList::Batch KeyList::take_batch() {
  constexpr std::size_t kHeadBytes = 1 + sizeof(Expiry);
  Batch batch;
  while (batch.keys.size() < kKeysPerBatch) {
    const std::string_view head = input_.read(kHeadBytes);
    if (head.size() < kHeadBytes) break;
    std::memcpy(&batch.expiries.emplace_back(), &head[1], sizeof(Expiry));
    batch.keys.emplace_back(input_.read(static_cast<unsigned char>(head[0])));
  }
  return batch;
}

}  // namespace stillcached::client
