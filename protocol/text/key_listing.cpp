#include "protocol/text/key_listing.h"

#include "protocol/key_text.h"
#include "protocol/response.h"
#include "protocol/writer.h"

namespace stillcached::protocol {

void begin_listing(Mode format, ByteBuffer& output) {
  if (format != Mode::cachedump) output.append("OK\r\n");
}

void list_key(Mode format, const ListedKey& item, ByteBuffer& output) {
  constexpr std::size_t kMostLineBytes = 3 * kMaxKeyBytes + 6 * kMaxDigits + 64;
  Writer writer(output, kMostLineBytes);
  if (format == Mode::cachedump) {
    writer << "ITEM " << as_printable_word(item.key) << " [" << item.value_bytes << " b; "
           << item.expiry << " s]\r\n";
  } else if (format == Mode::metadump) {
    writer << "key=" << percent_encoded(item.key) << " exp=";
    item.expiry == 0 ? writer << "-1" : writer << item.expiry;
    writer << " la=" << item.last_access << " cas=" << item.cas
           << " fetch=" << (item.was_read ? "yes" : "no") << " cls=" << kOnlyClass
           << " size=" << item.stored_bytes << " flags=" << item.client_flags << " \n";
  } else if (is_printable_word(item.key)) {
    writer << "mg " << item.key << "\r\n";
  } else {
    writer << "mg " << base64_encoded(item.key) << " b\r\n";
  }
}

}  // namespace stillcached::protocol
