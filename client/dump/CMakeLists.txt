add_library(client_dump dump_format.cpp eviction_counter.cpp export_items.cpp import_items.cpp)
target_link_libraries(client_dump PUBLIC client_session PRIVATE PkgConfig::xxhash)
