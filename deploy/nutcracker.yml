# twemproxy (Debian's nutcracker) in front of a ketama ring of three nodes.
stillcached:
  listen: 127.0.0.1:22122
  distribution: ketama
  hash: md5
  # Keys that have the same text between braces lie on the same node.
  hash_tag: "{}"
  # In milliseconds. Without it, a node that hangs would hang its clients.
  timeout: 1000
  # A node that is down keeps its keys, and requests for them fail. Ejected, its keys would be
  # written to the others, and its own older values would be served again once it is back.
  auto_eject_hosts: false
  # The names place the nodes on the ring, so an address can change without moving a key.
  servers:
    - 192.0.2.1:11211:1 node1
    - 192.0.2.2:11211:1 node2
    - 192.0.2.3:11211:1 node3
