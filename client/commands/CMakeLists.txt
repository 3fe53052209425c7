add_library(client_commands arguments.cpp bench_command.cpp commands.cpp connection_options.cpp
                            dump_commands.cpp key_commands.cpp prompt.cpp server_commands.cpp
                            top_command.cpp top_view.cpp)
target_link_libraries(client_commands PUBLIC client_session
                                      PRIVATE client_bench client_dump client_terminal)
