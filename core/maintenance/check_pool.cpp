#include "core/maintenance/check_pool.h"

#include <stdexcept>

#include "core/maintenance/agreement.h"
#include "core/maintenance/transfer.h"
#include "core/pool/create_pool_file.h"
#include "core/pool/pool_damage.h"
#include "core/pool/pool_file.h"
#include "core/pool/pool_image.h"
#include "core/recovery/damage.h"
#include "core/recovery/recovery.h"

namespace stillcached {
namespace {

void note_container_fault(const std::optional<std::string>& fault, Findings& findings) {
  if (!fault) return;
  findings.faults.push_back(*fault);
  findings.is_container_faulty = true;
}

/// Requires sound metadata and a sound log, in a pool that may be changed.
void check_index(const Pool& pool, bool is_image, const Reporter& report, Findings& findings) {
  const StartPlan plan = plan_for_own_index(pool);
  findings.why_rebuild = plan.why_rebuild;
  if (plan.why_rebuild == kIndexIsDamaged) findings.faults.emplace_back(plan.why_rebuild);
  const StoppedClock clock = clock_at_last_run(pool);
  std::optional<Agreement> agreement;
  const auto compare = [&](Catalog& catalog) {
    agreement = compare_index_with_log(catalog, report);
    if (agreement->faults.empty() && findings.extents.page_tables > 0)
      findings.tier = check_tier(catalog, report);
  };
  if (plan.index_start == IndexStart::empty) {
    if (!is_image) return;
    // Try out, in the image, the rebuild that the next start will do, and check its result.
    Store store(pool, clock, {}, plan);
    compare(store.catalog());
  } else {
    Catalog catalog(pool, clock, {});
    try {
      reopen_index(catalog, plan);
      compare(catalog);
      if (!is_image && plan.index_start == IndexStart::after_clean_stop) close_cleanly(catalog);
    } catch (const IndexDamage& damage) {
      agreement = {.faults = {damage.what()}};
    }
  }
  for (const std::string& fault : agreement->faults) {
    findings.faults.push_back("its index is damaged: " + fault);
  }
  findings.items_lost_by_index = agreement->lost_items;
  if (findings.faults.empty()) findings.items = agreement->items;
}

Repaired repair_and_open(const Pool& pool, OlderItems older, const Reporter& report,
                         const std::function<void(Store&, const Clock&)>& finish) {
  const bool has_lost_records = repair_log(pool, older, report) != Damage::kNothingLost;
  const StoppedClock clock = clock_at_last_run(pool);
  Store store(pool, clock, {.start = {.report = report}});
  const Agreement agreement = compare_index_with_log(store.catalog(), report);
  if (!agreement.faults.empty()) throw std::runtime_error(agreement.faults.front());
  Repaired repaired = {agreement.items, has_lost_records,
                       store.start_kind() == StartKind::rebuilt_with_evictions};
  finish(store, clock);
  return repaired;
}

}  // namespace

ExtentAccount account_for_extents(const Pool& pool) {
  ExtentAccount account;
  for (ExtentId extent = pool.first_extent(); extent < pool.table_rows(); ++extent) {
    const ExtentOwner owner = sound_owner(pool, extent).value_or(ExtentOwner{});
    account.free += owner.use == ExtentUse::free ? 1 : 0;
    account.log += owner.is_segment() ? 1 : 0;
    account.index += owner.use == ExtentUse::index ? 1 : 0;
    account.page_tables += owner.use == ExtentUse::page_table ? 1 : 0;
    account.quarantined += owner.use == ExtentUse::quarantined ? 1 : 0;
  }
  const std::size_t owned =
      account.free + account.log + account.index + account.page_tables + account.quarantined;
  account.lost = pool.extent_count() - std::min(owned, pool.extent_count());
  return account;
}

Findings check_pool(const std::filesystem::path& path, const Reporter& report) {
  Findings findings;
  std::optional<PoolImage> image(std::in_place, path);
  const bool is_device = image->backing_file().is_device();
  note_container_fault(image->container_fault(), findings);
  findings.extents = account_for_extents(image->pool());
  for (const Damage& damage : find_metadata_damage(image->pool())) {
    findings.faults.push_back(damage.what);
  }
  for (const Damage& damage : find_log_damage(image->pool(), report)) {
    findings.faults.push_back(damage.what);
  }
  if (findings.extents.quarantined > 0) {
    findings.faults.emplace_back("its index points at damaged records, in quarantined extents");
  }
  if (findings.faults.empty() && !is_device) {
    image->allow_changes();
    check_index(image->pool(), true, report, findings);
  }
  image.reset();

  if (findings.is_container_faulty) return findings;
  if (!is_device) {
    note_container_fault(find_header_fault(path), findings);
    return findings;
  }
  try {
    const PoolFile device(path);
    if (findings.faults.empty()) check_index(device.pool(), false, report, findings);
  } catch (const PoolDamage& damage) {
    note_container_fault(damage.what(), findings);
  }
  return findings;
}

Repaired repair_pool(const std::filesystem::path& path, const Findings& findings, OlderItems older,
                     const Reporter& report) {
  if (!findings.is_container_faulty) {
    const PoolFile file(path);
    return repair_and_open(file.pool(), older, report,
                           [](Store& store, const Clock&) { store.close(); });
  }
  PoolImage image(path);
  if (image.backing_file().is_device()) {
    throw std::runtime_error(
        "a device cannot be written anew from itself; copy it to a file, and repair that");
  }
  image.allow_changes();
  Transferred counts;
  Repaired repaired =
      repair_and_open(image.pool(), older, report, [&](Store& store, const Clock& clock) {
        replace_pool_file(path, image.pool().geometry(), [&](const Pool& target) {
          counts = transfer_items(store, target, clock, {.start = {.report = report}});
        });
      });
  repaired.items = counts.items - counts.evicted;
  repaired.has_evicted |= counts.evicted > 0;
  return repaired;
}

}  // namespace stillcached
