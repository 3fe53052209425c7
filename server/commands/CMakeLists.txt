add_library(server_commands admin_commands.cpp commands.cpp key_commands.cpp key_scan.cpp zero_copy_values.cpp
                            login.cpp pipeline.cpp count_request.cpp insight_commands.cpp
                            request_observer.cpp)
target_link_libraries(server_commands PUBLIC server_stream PRIVATE fmt::fmt)
