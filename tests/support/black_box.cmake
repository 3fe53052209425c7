include_guard()

# add_black_box_tests([CONCURRENT] FILES <file>...)
# One test for each pytest file, so that they run side by side. CONCURRENT ones also run under
# ThreadSanitizer.
function(add_black_box_tests)
  cmake_parse_arguments(PARSE_ARGV 0 arg "CONCURRENT" "" "FILES")
  set(label sequential)
  if(arg_CONCURRENT)
    set(label concurrent)
  endif()
  cmake_path(GET CMAKE_CURRENT_SOURCE_DIR FILENAME folder)
  set(environment STILLCACHED_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY}
                  STILLCACHED_SANITIZERS=${STILLCACHED_SANITIZERS})
  foreach(file IN LISTS arg_FILES)
    add_test(NAME ${folder}/${file}
             COMMAND /usr/bin/python3 -B -m pytest -q ${CMAKE_CURRENT_SOURCE_DIR}/${file})
    # The cost starts them first, so that a run does not end with one core waiting for them.
    set_tests_properties(${folder}/${file} PROPERTIES
      COST 100 LABELS ${label} ENVIRONMENT "${environment}")
  endforeach()
endfunction()
