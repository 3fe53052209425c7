include(../support/black_box.cmake)

add_black_box_tests(FILES test_bad_peers.py test_flags.py test_logins.py)
add_black_box_tests(CONCURRENT FILES test_promotion.py test_same_items.py test_standby.py)
