add_compile_definitions(STILLCACHED_VERSION="${PROJECT_VERSION}")

# Each uses only those before it.
add_subdirectory(rights)
add_subdirectory(config)
add_subdirectory(insight)
add_subdirectory(monitoring)
add_subdirectory(replication/stream)
add_subdirectory(commands)
add_subdirectory(net)
add_subdirectory(replication)
add_subdirectory(metrics)

add_executable(stillcached daemon.cpp main.cpp pool_tools.cpp process.cpp server.cpp systemd.cpp)
target_link_libraries(stillcached PRIVATE core_maintenance server_replication server_metrics
                                          fmt::fmt PkgConfig::systemd)
