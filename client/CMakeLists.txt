# Each folder depends only on those listed before it.
add_subdirectory(base)
add_subdirectory(net)
add_subdirectory(session)
add_subdirectory(bench)
add_subdirectory(dump)
add_subdirectory(insight)
add_subdirectory(terminal)
add_subdirectory(commands)

add_executable(stillcache main.cpp)
target_compile_definitions(stillcache PRIVATE STILLCACHED_VERSION="${PROJECT_VERSION}")
target_link_libraries(stillcache PRIVATE client_commands)
