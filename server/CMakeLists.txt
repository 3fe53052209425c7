add_library(server buffer_pool.cpp commands.cpp listeners.cpp logging.cpp options.cpp pipeline.cpp
                   process.cpp server.cpp statistics.cpp worker.cpp)
target_compile_definitions(server PRIVATE STILLCACHED_VERSION="${PROJECT_VERSION}")
target_link_libraries(server PUBLIC core protocol PRIVATE Boost::headers CLI11::CLI11 fmt::fmt
                                                          spdlog::spdlog)

add_executable(stillcached main.cpp)
target_link_libraries(stillcached PRIVATE server)
