add_library(core_index index_space.cpp rehash_threads.cpp)
target_link_libraries(core_index PUBLIC core_pool)

add_subdirectory(clevel)
add_subdirectory(dash)
