# No -march: one binary serves every CPU of its architecture.
add_compile_options(-Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion -Wnon-virtual-dtor)
add_link_options(LINKER:-z,relro,-z,now)
include_directories(${PROJECT_SOURCE_DIR})

if(STILLCACHED_SANITIZERS)
  add_compile_options(-fsanitize=${STILLCACHED_SANITIZERS} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${STILLCACHED_SANITIZERS})
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  # Turns [[gnu::flatten]] off. It nearly doubles the time to compile a file with sanitizers.
  add_compile_definitions(flatten=unused)
endif()

# ThreadSanitizer cannot follow Asio's fences. It does follow the locks that order handlers too.
if(STILLCACHED_SANITIZERS STREQUAL "thread")
  add_compile_definitions(BOOST_ASIO_DISABLE_FENCED_BLOCK)
endif()

# GCC 12 sees an overlap in std::string's operator+ that is not there (GCC bug 105329).
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  add_compile_options(-Wno-restrict)
endif()

# GCC then skips its garbage collection: a tenth less time, for a quarter more memory.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  add_compile_options(--param=ggc-min-heapsize=1000000)
endif()

# For a folder whose code takes longer to compile than to run in the tests. Under AddressSanitizer,
# -Og compiles in two thirds of the time of -O1, and keeps every check.
macro(compile_quickly_under_asan)
  if(STILLCACHED_SANITIZERS MATCHES "address" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    add_compile_options(-Og)
  endif()
endmacro()
