#include "core/maintenance/tier_header.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstddef>
#include <cstring>
#include <stdexcept>
#include <utility>

#include "core/base/file_descriptor.h"
#include "core/base/hash.h"
#include "core/base/system_error.h"
#include "core/tier/device.h"

namespace stillcached {
namespace {

std::uint64_t checksum_of(const TierHeader& header) {
  return hash_bytes(&header, offsetof(TierHeader, checksum));
}

}  // namespace

TierHeader TierHeader::of(const TierFileSpec& spec) {
  TierHeader header = {kMagic, kFormatVersion, spec.page_count, spec.page_bytes, spec.id, 0};
  header.checksum = checksum_of(header);
  return header;
}

std::optional<TierHeader> TierHeader::read(int descriptor) {
  TierHeader header{};
  throw_errno_unless(pread(descriptor, &header, sizeof(header), 0) >= 0);
  if (header.magic != kMagic || header.checksum != checksum_of(header)) return std::nullopt;
  if (header.format_version > kFormatVersion)
    throw std::runtime_error("it is of a later format; use a later release, or remove it");
  return header;
}

std::optional<TierHeader> TierHeader::at(const std::filesystem::path& path) {
  std::error_code ignored;
  if (!is_regular_file(path, ignored)) return std::nullopt;
  try {
    return read(FileDescriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC)).get());
  } catch (const std::system_error&) {
    return std::nullopt;
  }
}

// It writes the whole block, so that it works with O_DIRECT too.
void TierHeader::write(int descriptor) const {
  const IoBuffer block(kTierBlockBytes);
  std::memset(block.bytes().data(), 0, kTierBlockBytes);
  std::memcpy(block.bytes().data(), this, sizeof(*this));
  const ssize_t written = pwrite(descriptor, block.bytes().data(), kTierBlockBytes, 0);
  throw_errno_unless(std::cmp_equal(written, kTierBlockBytes) && fsync(descriptor) == 0);
}

}  // namespace stillcached
