include(../support/black_box.cmake)

add_black_box_tests(CONCURRENT FILES test_handovers.py)
add_black_box_tests(FILES test_deposed_primary.py test_failover_histories.py test_secured_group.py)

# These mostly wait for leases, in code that the files above run too.
if(NOT STILLCACHED_SANITIZERS)
  add_black_box_tests(FILES test_async_failovers.py test_behind_proxies.py test_checker.py
                            test_etcd_outages.py test_forced_promotion.py test_in_sync_set.py
                            test_random_faults.py test_returning_nodes.py)
endif()
