include(../support/black_box.cmake)

add_unit_tests(power_cut_test SOURCES simulator/power_cut_test.cpp LIBRARIES core_maintenance)

# The scheduler runs one thread at a time, which leaves ThreadSanitizer nothing to find.
if(NOT STILLCACHED_SANITIZERS STREQUAL "thread")
  add_subdirectory(simulator/scheduler)
  add_subdirectory(simulator/races)
endif()

add_black_box_tests(FILES test_kills_when_full.py test_kills_with_tier.py)
add_black_box_tests(CONCURRENT FILES test_kills_mid_resize.py test_kills_with_room.py)
