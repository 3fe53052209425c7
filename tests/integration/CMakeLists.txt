include(../support/black_box.cmake)

add_black_box_tests(FILES
  test_commands.py test_expiry.py test_framing.py test_full_cache.py test_options.py
  test_real_clients.py test_restart.py test_start_failures.py test_stats.py test_value_sizes.py
  test_wire_cases.py)
add_black_box_tests(CONCURRENT FILES test_atomicity.py test_connections.py)
