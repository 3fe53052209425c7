compile_quickly_under_asan()

add_library(client_insight formatting.cpp hot.cpp misses.cpp reply.cpp sizing.cpp slow.cpp usage.cpp)
target_link_libraries(client_insight PUBLIC client_base)
