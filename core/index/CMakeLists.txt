add_library(core_index index_space.cpp rehash_threads.cpp)
target_link_libraries(core_index PUBLIC core_pool)

add_library(core_engines index.cpp)
foreach(engine clevel cuckoo dash dash_lh dlht pmap)
  add_subdirectory(${engine})
  target_link_libraries(core_engines PUBLIC core_index_${engine})
endforeach()
