add_library(core_index_pmap pmap_index.cpp pmap_resize.cpp table.cpp)
target_link_libraries(core_index_pmap PUBLIC core_index)
