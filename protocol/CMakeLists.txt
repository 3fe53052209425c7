add_library(protocol
  byte_buffer.cpp key_text.cpp request.cpp
  binary/encoder.cpp binary/parser.cpp
  text/admin_parser.cpp text/encoder.cpp text/key_listing.cpp text/meta_encoder.cpp
  text/meta_parser.cpp text/parser.cpp)
target_link_libraries(protocol PRIVATE OpenSSL::Crypto)
