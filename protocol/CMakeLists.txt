add_library(protocol
  byte_buffer.cpp key_text.cpp request.cpp
  binary/encoder.cpp binary/parser.cpp
  replication/entries.cpp replication/frames.cpp
  text/admin_parser.cpp text/encoder.cpp text/key_listing.cpp text/meta_encoder.cpp
  text/meta_parser.cpp text/parser.cpp text/refused_data.cpp)
# Compiled apart: if GCC can see that kBlankRequest is blank, it clears a Request instead of copying
# it, which is slower.
set_source_files_properties(request.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_link_libraries(protocol PRIVATE OpenSSL::Crypto PkgConfig::xxhash)
