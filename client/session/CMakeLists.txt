add_library(client_session binary_session.cpp key_list.cpp raw_request.cpp remote.cpp
                           text_listing.cpp text_session.cpp)
target_link_libraries(client_session PUBLIC client_net)
