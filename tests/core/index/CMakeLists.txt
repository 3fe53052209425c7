add_subdirectory(clevel)
add_subdirectory(dash)

set(INDEX_TEST_ENGINES "core_index_clevel;core_index_dash" CACHE STRING "Engines under test")
set(engines "")
foreach(engine IN LISTS INDEX_TEST_ENGINES)
  if(TARGET ${engine})
    list(APPEND engines ${engine})
    add_compile_definitions(WITH_${engine})
  endif()
endforeach()

if(engines)
  add_unit_tests(index_contract_test
    SOURCES contract_test.cpp crash_test.cpp stall_test.cpp
    LIBRARIES core_index ${engines})
  add_unit_tests(index_race_test CONCURRENT
    SOURCES power_cut_test.cpp race_test.cpp
    LIBRARIES core_index ${engines})
endif()
