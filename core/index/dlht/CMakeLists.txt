add_library(core_index_dlht dlht_index.cpp table.cpp)
target_link_libraries(core_index_dlht PUBLIC core_index)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  # For the double-word compare-and-swap, which all but the very first such processors have.
  target_compile_options(core_index_dlht PRIVATE -mcx16)
endif()
