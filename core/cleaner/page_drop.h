#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "core/catalog/catalog.h"
#include "core/tier/tier.h"

namespace stillcached {

/// Tells the store's ChangeListener which items go with a page of the tier. Make one before the
/// page is freed, and destroy it afterwards. For the cleaner's thread, outside any epoch.
///
/// Freeing a page touches no key, so the keys are read from the page itself. Without a listener
/// nothing is read.
class PageDrop {
 public:
  PageDrop(Catalog& catalog, EpochParticipant& participant, Tier& tier, const PageState& page);
  PageDrop(const PageDrop&) = delete;
  PageDrop& operator=(const PageDrop&) = delete;
  ~PageDrop();

 private:
  bool report_keys(ChangeListener& listener);
  void report_key(ChangeListener& listener, std::string_view bytes, const Stub& stub);

  Catalog& catalog_;
  EpochParticipant& participant_;
  Tier& tier_;
  const PageState page_;
  std::uint64_t stubs_found_ = 0;
  bool has_reported_all_ = false;
};

}  // namespace stillcached
