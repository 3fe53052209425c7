/// What a replica reads: the input as frames, and as the entries that frames have carried.
#include <cstdlib>
#include <string>

#include "protocol/replication/entries.h"
#include "protocol/replication/frames.h"

namespace {

using namespace stillcached::protocol::replication;

/// An entry has one encoding, so what is parsed must be written back as it came.
void check_entries(std::string_view rest) {
  Entry entry;
  while (const std::size_t bytes = parse_entry(rest, 512, entry)) {
    std::string written(head_bytes_of(entry), '\0');
    write_head(entry, entry.value.size(), written.data());
    if (written.append(entry.value) != rest.substr(0, bytes)) std::abort();
    rest.remove_prefix(bytes);
  }
}

void check_frames(std::string_view input) {
  FrameReader reader;
  reader.input().append(input);
  while (reader.next()) {
  }
}

void check_keys(std::string_view keys) {
  while (!keys.empty()) {
    if (take_key(keys).empty()) std::abort();
  }
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  for (const auto check : {check_entries, check_frames, check_keys}) {
    try {
      check({reinterpret_cast<const char*>(data), size});
    } catch (const StreamError& error) {
      if (*error.what() == '\0') std::abort();
    }
  }
  return 0;
}
