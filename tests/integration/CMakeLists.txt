include(../support/black_box.cmake)

add_black_box_tests(FILES
  test_activation.py test_administration.py test_binary.py test_cas_ids.py test_command_lines.py
  test_commands.py test_daemon.py test_damage.py test_deployments.py test_expiry.py test_flush_log.py
  test_framing.py test_full_cache.py test_limits.py test_options.py test_previous_pool.py
  test_real_clients.py test_resize.py test_restart.py test_room.py test_sizes.py
  test_start_failures.py test_stats.py test_tier_reports.py test_tier_restart.py test_tier_room.py
  test_tier_start.py test_transports.py test_value_sizes.py test_wire_cases.py)
add_black_box_tests(CONCURRENT FILES
  test_atomicity.py test_authentication.py test_batched_io.py test_connections.py test_durability.py
  test_key_listing.py test_long_starts.py test_meta.py test_metrics.py test_pool_file.py
  test_tier_commands.py test_tier_faults.py test_tier_moves.py test_tier_waiting.py
  test_tls.py test_tls_sessions.py test_watch.py)

add_library(hung_lookups MODULE hung_lookups.cpp)
target_compile_options(hung_lookups PRIVATE -fno-sanitize=all)
target_link_options(hung_lookups PRIVATE -fno-sanitize=all)
