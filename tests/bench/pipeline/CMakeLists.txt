add_executable(pipeline_bench main.cpp scripts.cpp)
target_link_libraries(pipeline_bench PRIVATE client_bench server_commands)
set_target_properties(pipeline_bench PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

add_test(NAME pipeline_bench_smoke COMMAND pipeline_bench 20000)
