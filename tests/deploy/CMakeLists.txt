include(../support/black_box.cmake)

# These try files and packaging, about which a sanitizer has nothing more to say.
if(NOT STILLCACHED_SANITIZERS)
  add_black_box_tests(FILES test_alerts.py test_cluster.py test_container.py test_dashboard.py test_haproxy.py
                            test_installing.py test_kubernetes_manifests.py test_kubernetes_pods.py test_ring.py)
endif()
