find_package(benchmark REQUIRED)
find_package(libcuckoo REQUIRED)
find_package(TBB REQUIRED)

add_executable(index_bench engine_table.cpp main.cpp peer_tables.cpp workloads.cpp)
target_link_libraries(index_bench PRIVATE
  benchmark::benchmark client_bench core_engines libcuckoo::libcuckoo TBB::tbb)
set_target_properties(index_bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

add_test(NAME index_bench_smoke COMMAND index_bench --items=20000)
