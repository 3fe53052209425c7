add_library(server_coordination base_coordinator.cpp coordinator.cpp election.cpp etcd_session.cpp
                                group_coordinator.cpp group_keys.cpp in_sync_set.cpp leadership.cpp
                                local_node.cpp messages.cpp objection.cpp primary_link.cpp
                                replica_links.cpp standby_coordinator.cpp)
target_link_libraries(server_coordination PRIVATE core_base fmt::fmt)
