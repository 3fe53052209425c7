add_library(core_base anonymous_memory.cpp background_thread.cpp check.cpp clock.cpp epochs.cpp hash.cpp
                      pacer.cpp text.cpp)
target_link_libraries(core_base PUBLIC Threads::Threads PkgConfig::xxhash PRIVATE fmt::fmt)
# Its one function that is not inlined is a weak reference, which alone would not keep it linked.
target_link_options(core_base PUBLIC LINKER:--push-state,--no-as-needed,-lxxhash,--pop-state)
