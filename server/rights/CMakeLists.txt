add_library(server_rights requirement.cpp rights.cpp)
target_link_libraries(server_rights PUBLIC protocol)
