add_library(core_index index_space.cpp rehash_threads.cpp)
target_link_libraries(core_index PUBLIC core_pool)

add_library(core_engines INTERFACE)
foreach(engine clevel cuckoo dash dash_lh dlht pmap)
  add_subdirectory(${engine})
  target_link_libraries(core_engines INTERFACE core_index_${engine})
endforeach()
