#include "core/log/eras.h"

#include <algorithm>

#include "core/base/check.h"

namespace stillcached {

Eras::Eras(const Pool& pool)
    : pool_(pool),
      current_(std::max<Era>(pool.root().era_ceiling, 1)),
      durable_ceiling_(current_.load()) {
  keep_ceiling_ahead();
}

std::optional<Era> Eras::advance() {
  Era era = current_;
  do {
    if (era + 1 >= durable_ceiling_) return std::nullopt;
  } while (!current_.compare_exchange_weak(era, era + 1));
  return era + 1;
}

void Eras::keep_ceiling_ahead() {
  constexpr Era kLead = Era{1} << 16;
  if (durable_ceiling_ > current_ + kLead / 2) return;
  const Era ceiling = current_ + kLead;
  CHECK(ceiling < kEraLimit);
  pool_.root().era_ceiling = ceiling;
  pool_.make_root_durable();
  durable_ceiling_ = ceiling;
}

}  // namespace stillcached
