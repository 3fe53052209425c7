compile_quickly_under_asan()

add_unit_tests(server_test SOURCES zero_copy_values_test.cpp insight_test.cpp options_test.cpp pipeline_test.cpp
               parked_reads_test.cpp tier_reads_test.cpp write_throttle_test.cpp
               LIBRARIES core_maintenance server_commands)
add_unit_tests(linearizability_test CONCURRENT SOURCES linearizability_test.cpp
               LIBRARIES core_maintenance server_commands)
add_subdirectory(coordination)
add_subdirectory(etcd)
add_subdirectory(stream)
