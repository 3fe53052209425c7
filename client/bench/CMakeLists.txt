add_library(client_bench bench.cpp codec.cpp connection.cpp histogram.cpp resp_codec.cpp
                         results.cpp round.cpp text_codec.cpp text_reply.cpp zipf.cpp)
target_link_libraries(client_bench PUBLIC client_net)
