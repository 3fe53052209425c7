compile_quickly_under_asan()

add_library(server_metrics http_server.cpp insight_metrics.cpp pages.cpp)
target_link_libraries(server_metrics PUBLIC server_monitoring PRIVATE Boost::headers fmt::fmt)
