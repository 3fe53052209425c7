add_library(protocol byte_buffer.cpp text_encoder.cpp text_parser.cpp)
