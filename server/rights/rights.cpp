#include "server/rights/rights.h"

#include <iterator>

namespace stillcached {

void PrefixSet::add(std::string_view prefix) {
  if (covers(prefix)) return;
  auto next = prefixes_.lower_bound(prefix);
  while (next != prefixes_.end() && next->starts_with(prefix)) next = prefixes_.erase(next);
  prefixes_.emplace_hint(next, prefix);
}

// Out of line, so that the pipeline's loop stays small.
[[gnu::noinline]] bool PrefixSet::covers(std::string_view key) const {
  const auto after = prefixes_.upper_bound(key);
  return after != prefixes_.begin() && key.starts_with(*std::prev(after));
}

[[gnu::noinline]] const Rights& Rights::all() {
  static const Rights rights = [] {
    Rights admin;
    admin.make_admin();
    return admin;
  }();
  return rights;
}

[[gnu::noinline]] const Rights& Rights::none() {
  static const Rights rights;
  return rights;
}

void Rights::allow_reading(std::string_view prefix) { readable_.add(prefix); }

void Rights::allow_writing(std::string_view prefix) {
  readable_.add(prefix);
  writable_.add(prefix);
}

void Rights::make_admin() {
  // This absorbs any other prefix, so that all administrators' rights are equal.
  allow_writing("");
  is_admin_ = true;
}

}  // namespace stillcached
