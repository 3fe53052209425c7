add_library(server_coordination base_coordinator.cpp coordinator.cpp local_node.cpp messages.cpp
                                objection.cpp primary_link.cpp replica_links.cpp
                                standby_coordinator.cpp)
target_link_libraries(server_coordination PRIVATE core_base fmt::fmt)
