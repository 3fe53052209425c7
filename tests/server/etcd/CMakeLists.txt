add_unit_tests(etcd_test SOURCES client_test.cpp etcd_options_test.cpp faulty_peers_test.cpp
               json_codec_test.cpp resolver_test.cpp
               LIBRARIES Boost::headers fmt::fmt server_etcd)

# These tests spend their time waiting, so optimising them would only slow the build.
if(TARGET etcd_test)
  target_compile_options(etcd_test PRIVATE -O0)
endif()
