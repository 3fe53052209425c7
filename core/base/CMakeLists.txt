add_library(core_base anonymous_memory.cpp background_thread.cpp check.cpp clock.cpp epochs.cpp
                      text.cpp)
target_link_libraries(core_base PUBLIC Threads::Threads PkgConfig::xxhash PRIVATE fmt::fmt)
