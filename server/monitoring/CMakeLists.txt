add_library(server_monitoring connection_table.cpp health.cpp logging.cpp pool_file_watch.cpp
                              prefix_statistics.cpp settings.cpp statistics.cpp tier_statistics.cpp
                              trace.cpp watchers.cpp)
target_link_libraries(server_monitoring PUBLIC server_insight fmt::fmt PRIVATE spdlog::spdlog
                                                             PkgConfig::systemd)
