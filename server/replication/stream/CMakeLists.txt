add_library(server_stream applier.cpp change_stream.cpp client_gate.cpp feed.cpp follower.cpp
                          walk.cpp)
target_link_libraries(server_stream PUBLIC server_monitoring)
