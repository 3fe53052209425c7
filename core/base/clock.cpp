#include "core/base/clock.h"

#include <ctime>

namespace stillcached {

UnixTime SystemClock::now() const { return static_cast<UnixTime>(std::time(nullptr)); }

}  // namespace stillcached
