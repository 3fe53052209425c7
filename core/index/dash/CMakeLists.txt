add_library(core_index_dash
  dash_growth.cpp
  dash_index.cpp
  directory.cpp
  node_arrays.cpp
  partition.cpp
  merge.cpp
  segment.cpp
  segment_audit.cpp
  segment_tree.cpp
  shrinker.cpp)
target_link_libraries(core_index_dash PUBLIC core_index)
