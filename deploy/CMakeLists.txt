include(GNUInstallDirs)

install(TARGETS stillcached stillcache)
install(FILES man/stillcached.1 man/stillcache.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES grafana/dashboard.json haproxy.cfg nutcracker.yml prometheus/alerts.yml
              systemd/dax-device.conf systemd/dax-device.rules systemd/dax-mount.conf systemd/tier.conf
        DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(DIRECTORY kubernetes DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)

# systemd looks in lib, whatever the architecture's folder of libraries is.
install(FILES systemd/stillcached.socket DESTINATION lib/systemd/system)
install(FILES systemd/stillcached.sysusers DESTINATION lib/sysusers.d RENAME stillcached.conf)

configure_file(install_service.cmake.in install_service.cmake @ONLY)
install(SCRIPT ${CMAKE_CURRENT_BINARY_DIR}/install_service.cmake)
