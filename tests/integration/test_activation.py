"""What the server does for systemd: it takes its sockets, and says how it is."""

import concurrent.futures
import contextlib
import itertools
import socket
import ssl
import subprocess
import threading

import pytest

from support.client import Client, connect_tcp, connect_unix
from support.server import HOST, IS_ROOT, PROGRAM
from support.waiting import TIMEOUT_SECONDS, wait_until


@pytest.fixture
def listen(cleanup):
    """Returns a listening socket, as systemd would hold it."""
    return lambda: cleanup.enter_context(socket.create_server((HOST, 0)))


@pytest.fixture
def datagram_socket(cleanup):
    made = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    made.bind((HOST, 0))
    return made


def port_of(bound):
    return bound.getsockname()[1]


def keep_connecting(port, acknowledged, is_done):
    """One connection for each write. A refusal raises; a server that ends may cut one off."""
    for number in itertools.count():
        if is_done.is_set():
            return
        with connect_tcp(HOST, port) as connection, contextlib.suppress(ConnectionResetError,
                                                                        BrokenPipeError):
            connection.sendall(b"set %d 0 0 1\r\nv\r\n" % number)
            if connection.recv(8) == b"STORED\r\n":
                acknowledged.append(b"%d" % number)


def test_restarts_and_kills_refuse_nobody_and_lose_nothing(start_server, listen, tmpfs_pool):
    listener = listen()
    server = start_server("-e", tmpfs_pool, "-m", 16, "-t", 2, inherits=[("any", listener)])
    acknowledged, is_done = [], threading.Event()
    with concurrent.futures.ThreadPoolExecutor() as threads:
        writer = threads.submit(keep_connecting, port_of(listener), acknowledged, is_done)
        try:
            for end in [server.stop, server.kill] * 4:
                end()
                server.start()
                goal = len(acknowledged) + 50
                wait_until(lambda: len(acknowledged) >= goal or writer.done(), "writes go on")
        finally:
            is_done.set()
        writer.result()
    hits = server.connect(port=port_of(listener)).get_many(acknowledged)
    assert len(hits) == len(acknowledged) >= 400


def test_a_request_sent_while_it_is_down_is_answered(start_server, listen, tmpfs_pool):
    listener = listen()
    server = start_server("-e", tmpfs_pool, "-m", 8, inherits=[("any", listener)])
    server.connect(port=port_of(listener)).set(b"k", b"v")
    server.kill()
    early = server.connect(port=port_of(listener))
    early.send(b"mg k v\r\n")
    server.start()
    assert [early.read_line(), early.read_line()] == [b"VA 1", b"v"]


def test_systemds_own_activator_starts_it(spare_port):
    port = spare_port()
    command = ["systemd-socket-activate", "-l", f"{HOST}:{port}", PROGRAM,
               *(["-u", "root"] if IS_ROOT else [])]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline().startswith("Listening on")
            with contextlib.closing(Client(connect_tcp(HOST, port))) as client:
                assert client.stats()["pid"] == process.pid
        finally:
            process.terminate()
        assert "stopped cleanly" in process.stderr.read()


def test_unix_and_udp_sockets_are_served_and_left_in_place(start_server, folder, datagram_socket):
    with socket.socket(socket.AF_UNIX) as listener, socket.socket(type=socket.SOCK_DGRAM) as sender:
        listener.bind(str(folder / "socket"))
        listener.listen()
        server = start_server(inherits=[("a", listener), ("b", datagram_socket)])
        with contextlib.closing(Client(connect_unix(folder / "socket"))) as client:
            client.set(b"k", b"v")
        sender.settimeout(TIMEOUT_SECONDS)
        sender.sendto(bytes([0, 1, 0, 0, 0, 1, 0, 0]) + b"get k\r\n", datagram_socket.getsockname())
        assert sender.recv(100)[8:] == b"VALUE k 0 1\r\nv\r\nEND\r\n"
        server.stop()
        assert (folder / "socket").is_socket()


def test_a_sockets_name_chooses_its_tls(start_server, listen, certificates):
    def answers(name, identity=None):
        context = ssl.create_default_context(cafile=certificates / "authority.pem")
        if identity:
            context.load_cert_chain(certificates / "client.pem", certificates / "client.key")
        try:
            with context.wrap_socket(connect_tcp(HOST, port_of(sockets[name])),
                                     server_hostname=HOST) as connection:
                connection.sendall(b"mn\r\n")
                return connection.recv(4) == b"MN\r\n"
        except (ssl.SSLError, ConnectionError):
            return False

    sockets = {name: listen() for name in ("stillcached.socket", "notls", "mtls")}
    server = start_server("-Z", "-o", f"ssl_chain_cert={certificates}/server.pem,"
                          f"ssl_key={certificates}/server.key,"
                          f"ssl_ca_cert={certificates}/authority.pem", inherits=sockets.items())
    assert server.connect(port=port_of(sockets["notls"])).command(b"mn") == b"MN"
    assert answers("stillcached.socket")
    assert answers("mtls", identity=True) and not answers("mtls")


def test_addresses_of_the_flags_give_way_with_a_warning(start_server, listen, spare_port):
    port = spare_port()
    server = start_server("-l", HOST, "-p", port, inherits=[("any", listen())])
    assert "warning: -l, -p and -U have no effect" in server.log()
    with pytest.raises(ConnectionRefusedError):
        connect_tcp(HOST, port)


def test_sockets_that_would_let_strangers_in_are_refused(refusal, listen, datagram_socket, folder):
    (folder / "logins").write_text("alice:secret\n")
    assert "UDP" in refusal("-Y", folder / "logins", inherits=[("any", datagram_socket)])
    assert "ListenStream=" in refusal("-s", folder / "socket", inherits=[("any", listen())])
    assert "needs -Z" in refusal(inherits=[("mtls", listen())])
    with connect_tcp(HOST, port_of(listen())) as connected:
        assert "Accept=no" in refusal(inherits=[("connection", connected)])


def test_it_is_ready_only_once_the_pool_is_open(new_server, manager, disk_pool, faults):
    server = new_server("-e", disk_pool, "-m", 8,
                        environment={**manager.environment, **faults.environment})
    with faults.syncs_hang():
        server.spawn()
        assert manager.hears(f"STATUS=Opening {disk_pool}")
        assert not manager.hears("READY=1", seconds=0.2)
    assert manager.hears("READY=1")
    assert "is on a disk" in manager.heard[-2]
    server.connect().set(b"k", b"v")
    server.stop()
    assert manager.hears("STOPPING=1")


def test_the_watchdog_is_fed_only_while_every_worker_turns(start_server, manager, faults):
    server = start_server("-t", 2, environment={**manager.environment, **faults.environment,
                                                "WATCHDOG_USEC": "400000"})
    client = server.connect()
    assert manager.hears("WATCHDOG=1") and manager.hears("WATCHDOG=1")
    with faults.workers_hang():
        client.send(b"mn\r\n")
        wait_until(lambda: not manager.hears("WATCHDOG=1", seconds=2), "it goes hungry")
    assert manager.hears("WATCHDOG=1")


@pytest.mark.parametrize("mode, is_open", [(0o666, True), (0o660, False)])
def test_the_permissions_of_a_unix_socket_are_the_units(start_server, cleanup, folder, mode,
                                                        is_open):
    listener = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    listener.bind(str(folder / "socket"))
    listener.listen()
    (folder / "socket").chmod(mode)
    log = start_server("-a", 700, "-b", 5, inherits=[("any", listener)]).log()
    assert "warning: -a has no effect" in log and "warning: -b has no effect" in log
    assert ("every user may connect" in log) == is_open
