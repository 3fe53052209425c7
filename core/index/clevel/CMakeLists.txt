add_library(core_index_clevel audit.cpp clevel_index.cpp drain.cpp level_builder.cpp level_list.cpp
                              move_batch.cpp)
target_link_libraries(core_index_clevel PUBLIC core_index)
