add_subdirectory(coordination)
add_subdirectory(etcd)

add_library(server_replication channel.cpp dial.cpp link.cpp replicator.cpp server_node.cpp
                               status_report.cpp)
target_link_libraries(server_replication PUBLIC server_net
                                         PRIVATE server_coordination server_etcd Boost::headers fmt::fmt)
