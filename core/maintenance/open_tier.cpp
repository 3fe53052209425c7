#include "core/maintenance/open_tier.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <random>
#include <stdexcept>
#include <utility>

#include <fmt/format.h>

#include "core/base/system_error.h"
#include "core/base/text.h"
#include "core/pool/draft_file.h"
#include "core/tier/file_device.h"

namespace stillcached {
namespace {

constexpr std::size_t kMebibyte = std::size_t{1} << 20;

[[noreturn]] void refuse_tier(const std::filesystem::path& path, std::string_view cause) {
  throw std::runtime_error(fmt::format("cannot use {} for the tier: {}", path.string(), cause));
}

/// Runs `step`, and names the file in its error.
template <typename Step>
auto with_file_named(const std::filesystem::path& path, Step step) {
  try {
    return step();
  } catch (const std::system_error& error) {
    refuse_tier(path, fmt::format("{}; choose another ext_path", error.code().message()));
  } catch (const std::runtime_error& error) {
    refuse_tier(path, error.what());
  }
}

/// Takes the lock that memcached takes of its file.
void lock_as_extstore(int descriptor) {
  struct flock lock{};
  lock.l_type = F_WRLCK;
  if (fcntl(descriptor, F_OFD_SETLK, &lock) == 0) return;
  throw_errno_unless(errno == EAGAIN || errno == EACCES);
  throw std::runtime_error(
      "it is in use; stop the process that has it, or choose another ext_path");
}

bool is_pool_file(int descriptor) {
  constexpr std::string_view kSignature = "PMEMOBJ";
  std::array<char, kSignature.size()> start{};
  return pread(descriptor, start.data(), start.size(), 0) > 0 &&
         std::string_view(start.data(), start.size()) == kSignature;
}

/// It asks first, since an allocation that fails would fill the disk for a moment.
void require_room(int descriptor, std::size_t bytes) {
  constexpr std::size_t kStatBlockBytes = 512;
  struct stat file{};
  struct statvfs system{};
  throw_errno_unless(fstat(descriptor, &file) == 0 && fstatvfs(descriptor, &system) == 0);
  const std::size_t needed_bytes =
      bytes - std::min<std::size_t>(bytes, file.st_blocks * kStatBlockBytes);
  const std::size_t free_bytes = system.f_bavail * system.f_frsize;
  if (system.f_blocks == 0 || needed_bytes <= free_bytes) return;
  throw std::runtime_error(fmt::format(
      "it needs {} and the file system has {} free; lower its size or choose another ext_path",
      format_bytes(needed_bytes), format_bytes(free_bytes)));
}

void allocate_exactly(int descriptor, std::size_t bytes) {
  struct stat file{};
  throw_errno_unless(fstat(descriptor, &file) == 0);
  const auto length = static_cast<off_t>(bytes);
  // Allocating again what is allocated would take longer the larger the file is.
  if (file.st_size == length && file.st_blocks * 512 >= length) return;
  throw_errno_unless(ftruncate(descriptor, length) == 0);
  // Where that is not supported, a full disk shows as failed writes.
  throw_errno_unless(fallocate(descriptor, 0, 0, length) == 0 || errno == EOPNOTSUPP);
}

std::size_t bytes_of(const TierFileSpec& spec) { return spec.page_bytes * spec.page_count; }

std::vector<PageTable> sound_tables_in(const Pool& pool) {
  std::vector<PageTable> tables = PageTable::all_in(pool);
  std::erase_if(tables,
                [](const PageTable& table) { return !table.is_committed() || !table.is_sound(); });
  return tables;
}

const PageTable* table_with(const std::optional<TierHeader>& header,
                            const std::vector<PageTable>& tables) {
  const auto found = std::ranges::find_if(
      tables, [&](const PageTable& table) { return header && table.spec().id == header->id; });
  return found != tables.end() ? &*found : nullptr;
}

std::uint64_t random_word() {
  std::random_device device;
  return std::uint64_t{device()} << 32 | device();
}

}  // namespace

OpenTier::OpenTier(TierRequest request, const std::optional<std::filesystem::path>& pool_path)
    : request_(std::move(request)) {
  for (const TierPath& given : request_.files) {
    const auto is_same = [&](const std::filesystem::path& other) {
      std::error_code ignored;
      return equivalent(given.path, other, ignored);
    };
    if (std::ranges::any_of(files_, [&](const File& file) { return is_same(file.given.path); })) {
      refuse_tier(given.path, "it is given twice; give each ext_path a file of its own");
    }
    files_.push_back(with_file_named(given.path, [&] { return open_file(given); }));
    if (pool_path && is_same(*pool_path))
      refuse_tier(given.path, "-e names it too; choose another ext_path");
    const std::optional<TierHeader>& header = files_.back().header;
    if (header && std::ranges::count_if(files_, [&](const File& file) {
                    return file.header && file.header->id == header->id;
                  }) > 1) {
      refuse_tier(
          given.path,
          "it is a copy of another file of the tier; remove it, or choose another ext_path");
    }
  }
}

OpenTier::File OpenTier::open_file(const TierPath& given) const {
  File file = {
      .given = given,
      .descriptor = FileDescriptor(open(given.path.c_str(), O_RDWR | O_CLOEXEC | O_NOCTTY)),
      .header = {},
      .created = {}};
  const bool is_missing = !file.descriptor && errno == ENOENT;
  if (is_missing) {
    file.descriptor =
        FileDescriptor(open(given.path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR));
  }
  const int descriptor = file.descriptor.get();
  struct stat status{};
  throw_errno_unless(descriptor >= 0 && fstat(descriptor, &status) == 0);
  if (!S_ISREG(status.st_mode))
    throw std::runtime_error("it is no regular file; choose another ext_path");
  lock_as_extstore(descriptor);
  if (is_missing) file.created = OwnedFile(canonical(given.path));
  posix_fadvise(descriptor, 0, 0, POSIX_FADV_RANDOM);
  if (is_pool_file(descriptor))
    throw std::runtime_error("it is a pool; give it to -e, or choose another ext_path");
  file.header = TierHeader::read(descriptor);

  // A file with a header may keep its page size, so its own size is checked only in `accept`.
  const std::size_t bytes = file.header ? given.bytes : bytes_of(spec_for(file, nullptr));
  require_room(descriptor, file.header ? round_down(bytes, file.header->page_bytes) : bytes);
  // This takes the room now, so that neither the pool nor another file counts on it.
  if (is_missing) allocate_exactly(descriptor, bytes);
  return file;
}

/// Without a `table` the file is new to the pool, and its id is left for the caller to choose.
TierFileSpec OpenTier::spec_for(const File& file, const PageTable* table) const {
  constexpr std::size_t kUsualPageBytes = 64 * kMebibyte;
  constexpr std::size_t kUsualLeastPages = 16;
  const std::size_t bytes = file.given.bytes;
  const std::size_t wanted_bytes = request_.page_bytes.value_or(
      std::min(kUsualPageBytes, round_down(bytes / kUsualLeastPages, kMebibyte)));
  const std::size_t least_bytes =
      std::max(kTierBlockBytes + entry_bytes(kMaxKeyBytes, request_.max_value_bytes),
               bytes / PageId::kMaxPagesPerFile);
  const std::size_t page_bytes = table != nullptr
                                     ? table->spec().page_bytes
                                     : std::max(wanted_bytes, round_up(least_bytes, kMebibyte));
  const std::size_t page_count = bytes / page_bytes;
  if (page_count < kLeastPages) {
    throw std::runtime_error(
        fmt::format("{} is less than {} pages of {}; raise its size, or {}", format_bytes(bytes),
                    kLeastPages, format_bytes(page_bytes),
                    table != nullptr ? "remove the file" : "lower ext_page_size and -I"));
  }
  if (page_count > PageId::kMaxPagesPerFile || page_bytes > Stub::kMaxPageBytes) {
    throw std::runtime_error(fmt::format(
        "it can have at most {}; add another ext_path",
        format_bytes(std::min(page_bytes, Stub::kMaxPageBytes) * PageId::kMaxPagesPerFile)));
  }
  return {.id = table != nullptr ? table->spec().id : 0,
          .page_bytes = page_bytes,
          .page_count = static_cast<std::uint32_t>(page_count),
          .path = absolute(file.given.path).lexically_normal().string()};
}

void OpenTier::accept(const Pool& pool) const {
  const std::vector<PageTable> tables = sound_tables_in(pool);
  const bool has_stubs =
      std::ranges::any_of(tables, [](const PageTable& table) { return table.has_pages_in_use(); });
  for (const File& file : files_) {
    const PageTable* table = table_with(file.header, tables);
    const TierFileSpec spec =
        with_file_named(file.given.path, [&] { return spec_for(file, table); });
    if (file.header && table == nullptr && has_stubs) {
      refuse_tier(file.given.path,
                  "it belongs to another pool; give this pool's own file, or remove this one to "
                  "have it made anew");
    }
    if (table != nullptr && !request_.may_evict && table->has_pages_in_use(spec.page_count)) {
      refuse_tier(
          file.given.path,
          fmt::format(
              "a smaller size would drop values; keep its {}, or allow eviction by dropping -M",
              format_bytes(bytes_of(table->spec()))));
    }
  }
  if (!request_.may_forget_files) accept_loss(tables);
}

/// Each file that is made anew may stand for one that is lost.
void OpenTier::accept_loss(const std::vector<PageTable>& tables) const {
  std::vector<std::string> absent;
  for (const PageTable& table : tables) {
    const auto is_its_file = [&](const File& file) {
      return table_with(file.header, tables) == &table;
    };
    if (table.has_pages_in_use() && std::ranges::none_of(files_, is_its_file))
      absent.push_back(table.spec().path);
  }
  const std::size_t new_files =
      std::ranges::count_if(files_, [](const File& file) { return !file.header; });
  if (absent.empty() || (request_.may_evict && absent.size() <= new_files)) return;
  throw std::runtime_error(fmt::format(
      "the pool has values in {}, which {}, or give --on-damage reset to drop those items",
      absent.front(),
      absent.size() <= new_files ? "is lost, and -M forbids dropping them; put that file back"
                                 : "is not given; add it with -o ext_path=FILE:SIZE"));
}

void OpenTier::require_room_for_tables(const Pool& pool) const {
  const std::vector<PageTable> tables = sound_tables_in(pool);
  std::size_t bytes = 0;
  for (const File& file : files_) {
    bytes += round_up(PageTable::bytes_for(spec_for(file, table_with(file.header, tables))),
                      pool.extent_bytes());
    if (bytes > pool.budget_bytes() / 4) {
      refuse_tier(file.given.path,
                  "the table of its pages would take over a quarter of the pool; raise -m or "
                  "ext_page_size");
    }
  }
}

std::vector<std::string> OpenTier::describe_losses(const std::vector<PageTable>& tables) const {
  std::vector<std::string> losses;
  for (const PageTable& table : tables) {
    const auto file = std::ranges::find(
        files_, &table, [&](const File& given) { return table_with(given.header, tables); });
    if (table.has_pages_in_use(file != files_.end() ? spec_for(*file, &table).page_count : 0)) {
      losses.push_back(table.spec().path + (file != files_.end() ? " has shrunk" : " is gone"));
    }
  }
  return losses;
}

// A new file gets its header last. So after a crash it is blank, and not another pool's.
void OpenTier::join(Store& store) {
  const Pool& pool = store.catalog().pool();
  accept(pool);
  require_room_for_tables(pool);
  const std::vector<PageTable> tables = sound_tables_in(pool);
  const Reporter& warn = request_.options.warn;
  const std::vector<std::string> losses = describe_losses(tables);

  std::vector<Store::TierSource> sources;
  for (File& file : files_) {
    const PageTable* table = table_with(file.header, tables);
    TierFileSpec spec = spec_for(file, table);
    if (table == nullptr) spec.id = random_word() % (std::uint64_t{1} << CheckedWord::kValueBits);
    if (kTierBlockBytes + entry_bytes(kMaxKeyBytes, request_.max_value_bytes) > spec.page_bytes) {
      warn(fmt::format(
          "{} keeps its pages of {}, so larger values are evicted; remove it to have it made anew",
          spec.path, format_bytes(spec.page_bytes)));
    }
    // A file shrinks only once the pool has dropped its last pages.
    if (table == nullptr || spec.page_count >= table->spec().page_count) {
      with_file_named(file.given.path,
                      [&] { allocate_exactly(file.descriptor.get(), bytes_of(spec)); });
    }
    sources.push_back({table != nullptr ? std::optional(table->slot()) : std::nullopt,
                       std::move(spec),
                       std::make_shared<FileDevice>(
                           FileDescriptor(fcntl(file.descriptor.get(), F_DUPFD_CLOEXEC, 0)))});
  }
  TierOptions options = request_.options;
  options.seed = random_word();
  const bool is_counted = losses.empty() || store.stats().is_live_exact;
  const std::uint64_t lost_items = store.open_tier(sources, std::move(options));
  if (!losses.empty()) {
    warn(fmt::format("{} items of the tier are lost, since {}",
                     is_counted ? std::to_string(lost_items) : "some", fmt::join(losses, " and ")));
  }

  for (std::size_t number = 0; number < files_.size(); ++number) {
    File& file = files_[number];
    const TierHeader header = TierHeader::of(sources[number].spec);
    with_file_named(file.given.path, [&] {
      allocate_exactly(file.descriptor.get(), bytes_of(sources[number].spec));
      if (file.header && file.header->checksum == header.checksum) return;
      header.write(file.descriptor.get());
      sync_folder_of(file.given.path);
    });
    file.created.keep();
  }
  files_.clear();
}

}  // namespace stillcached
