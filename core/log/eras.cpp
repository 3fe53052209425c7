#include "core/log/eras.h"

#include <algorithm>

#include "core/base/check.h"

namespace stillcached {

Eras::Eras(const Pool& pool, Doorbell& keeper)
    : pool_(pool),
      keeper_(keeper),
      first_(std::max<Era>(pool.root().era_ceiling, 1)),
      current_(first_),
      durable_ceiling_(first_) {
  keep_ceiling_ahead();
}

std::optional<Era> Eras::advance() {
  if (is_near_ceiling()) keeper_.ring();
  Era era = current_;
  do {
    if (era + 1 >= durable_ceiling_) return std::nullopt;
  } while (!current_.compare_exchange_weak(era, era + 1));
  return era + 1;
}

/// How far above the current era the ceiling is set. A restart after a crash skips the eras in
/// between, which makes CAS ids larger. So the lead grows with the number of eras that this run has
/// used: a busy server seldom has to sync a new ceiling, and one that keeps crashing skips few
/// eras.
Era Eras::lead() const { return std::clamp<Era>(current_ - first_, 1 << 10, 1 << 16); }

void Eras::keep_ceiling_ahead() {
  if (!is_near_ceiling()) return;
  const Era ceiling = current_ + lead();
  CHECK(ceiling < kEraLimit);
  pool_.root().era_ceiling = ceiling;
  pool_.make_root_durable();
  durable_ceiling_ = ceiling;
}

void Eras::lower_ceiling() {
  durable_ceiling_ = current_ + 1;
  pool_.root().era_ceiling = durable_ceiling_;
}

}  // namespace stillcached
