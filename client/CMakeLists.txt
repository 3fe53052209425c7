add_library(client escape.cpp server_address.cpp socket.cpp text_reply.cpp)
target_link_libraries(client PRIVATE fmt::fmt)

add_subdirectory(bench)

add_executable(stillcache main.cpp)
target_compile_definitions(stillcache PRIVATE STILLCACHED_VERSION="${PROJECT_VERSION}")
target_link_libraries(stillcache PRIVATE client_bench CLI11::CLI11 fmt::fmt)
# It runs once, and optimising CLI11 takes longer than all the rest of this folder.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)
