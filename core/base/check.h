#pragma once

#include <string_view>

namespace stillcached {

/// Prints one line and aborts. The pool survives that like any other crash.
[[noreturn]] void die(std::string_view message);

[[noreturn]] void check_failed(const char* condition, const char* file, int line);

}  // namespace stillcached

/// Aborts on a broken invariant, in release builds too.
#define CHECK(condition)                                \
  (__builtin_expect(static_cast<bool>(condition), true) \
       ? static_cast<void>(0)                           \
       : ::stillcached::check_failed(#condition, __FILE_NAME__, __LINE__))
