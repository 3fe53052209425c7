# Checks that every row still runs, and never how fast.
if(NOT STILLCACHED_SANITIZERS)
  add_test(NAME bench_smoke
           COMMAND /usr/bin/python3 ${CMAKE_CURRENT_SOURCE_DIR}/compare.py --smoke
                   --bin ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
  add_test(NAME bench_baseline_smoke
           COMMAND /usr/bin/python3 ${CMAKE_CURRENT_SOURCE_DIR}/compare.py --smoke
                   --bin ${CMAKE_RUNTIME_OUTPUT_DIRECTORY} --baseline $<TARGET_FILE:stillcached>
                   --workloads single fill memory52)
  set_tests_properties(bench_baseline_smoke PROPERTIES
    PASS_REGULAR_EXPRESSION "Ratio to the baseline of.*Items per byte")
  add_subdirectory(index)
  add_subdirectory(null_server)
  add_subdirectory(pipeline)
endif()
