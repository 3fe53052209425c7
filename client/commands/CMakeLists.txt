compile_quickly_under_asan()

add_library(client_commands arguments.cpp bench_command.cpp commands.cpp connection_options.cpp
                            dump_commands.cpp group_commands.cpp insight_commands.cpp operands.cpp
                            parse_arguments.cpp prompt.cpp raw_command.cpp read_commands.cpp
                            server_commands.cpp stats_command.cpp top_command.cpp top_view.cpp
                            write_commands.cpp)
target_link_libraries(client_commands
  PUBLIC client_session
  PRIVATE CLI11::CLI11 client_bench client_dump client_insight client_terminal)

# CLI11 is slow to compile, so a change to a command should not compile it again.
set_source_files_properties(parse_arguments.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
