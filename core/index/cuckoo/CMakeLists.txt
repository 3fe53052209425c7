add_library(core_index_cuckoo cuckoo_index.cpp path.cpp table.cpp)
target_link_libraries(core_index_cuckoo PUBLIC core_index)
