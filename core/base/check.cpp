#include "core/base/check.h"

#include <cstdio>
#include <cstdlib>
#include <string>

namespace stillcached {

void die(std::string_view message) {
  std::fprintf(stderr, "stillcached: %.*s\n", static_cast<int>(message.size()), message.data());
  std::abort();
}

void check_failed(const char* condition, const char* file, int line) {
  die(std::string("broken invariant at ") + file + ":" + std::to_string(line) + ": " + condition);
}

}  // namespace stillcached
