include(../support/black_box.cmake)

add_black_box_tests(FILES test_checker.py test_failover_histories.py)
