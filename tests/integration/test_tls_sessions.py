"""No TLS session, resumed or not, outlives the trust that admitted it."""

import shutil
import ssl
import subprocess
import time

import pytest

from support.client import connect_tcp
from support.server import HOST

each_version = pytest.mark.parametrize(
    "version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3], ids=["1.2", "1.3"])


@pytest.fixture
def files(certificates, folder):
    shutil.copytree(certificates, folder, dirs_exist_ok=True)
    shutil.copy(folder / "authority.pem", folder / "trusted.pem")
    return folder


@pytest.fixture
def start(start_server, files):
    return lambda *flags, **options: start_server(
        "-Z", "-o", f"ssl_chain_cert={files}/server.pem,ssl_key={files}/server.key",
        "-o", f"ssl_ca_cert={files}/trusted.pem,ssl_verify_mode=2", *flags, **options)


class Visitor:
    """Offers the session of its last visit."""

    def __init__(self, cleanup, files, version, identity="client", takes_tickets=True):
        self._cleanup = cleanup
        self._context = ssl.create_default_context(cafile=files / "authority.pem")
        self._context.maximum_version = version
        self._context.options |= 0 if takes_tickets else ssl.OP_NO_TICKET
        self._context.load_cert_chain(files / f"{identity}.pem", files / "client.key")
        self._session = None
        self.connection = None

    def visit(self, server, over=None):
        try:
            self.connection = self._cleanup.enter_context(self._context.wrap_socket(
                over or connect_tcp(HOST, server.port), server_hostname=HOST,
                session=self._session))
        except (ssl.SSLError, ConnectionError):
            return "refused"
        if self.ask(b"mn") != b"MN\r\n":
            return "refused"
        self._session = self.connection.session
        return "resumed" if self.connection.session_reused else "new"

    def ask(self, command):
        try:
            self.connection.sendall(command + b"\r\n")
            return self.connection.recv(4096)
        except (ssl.SSLError, ConnectionError):
            return b""


@each_version
@pytest.mark.parametrize("flags, second", [([], "new"), (["-o", "ssl_session_cache"], "resumed")])
def test_a_session_is_resumed_only_if_that_is_asked_for(start, cleanup, files, version, flags,
                                                        second):
    server, visitor = start(*flags), Visitor(cleanup, files, version)
    assert [visitor.visit(server) for _ in range(3)] == ["new", second, second]
    assert (b"STAT ssl_new_sessions 1\r" in visitor.ask(b"stats")) == bool(flags)


@each_version
def test_an_authority_that_is_removed_takes_its_clients_along(start, cleanup, files, version):
    server = start("-o", "ssl_session_cache")
    visitor, staying = Visitor(cleanup, files, version), Visitor(cleanup, files, version)
    assert [staying.visit(server), staying.ask(b"refresh_certs")] == ["new", b"OK\r\n"]
    # The server accepts this one before the change, and it shakes hands after.
    waiting = cleanup.enter_context(connect_tcp(HOST, server.port))
    assert [visitor.visit(server), visitor.visit(server)] == ["new", "resumed"]

    shutil.copy(files / "stranger.pem", files / "trusted.pem")
    assert staying.ask(b"refresh_certs") == b"OK\r\n"
    assert staying.ask(b"mn") == visitor.ask(b"mn") == b""
    assert visitor.visit(server) == visitor.visit(server, over=waiting) == "refused"


def sign_until(files, name, deadline):
    (files / "index").touch()
    (files / "ca.conf").write_text(
        "[ca]\ndefault_ca=here\n[here]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\n"
        "default_md=sha256\npolicy=any\n[any]\ncommonName=supplied\n")
    end = time.strftime("%Y%m%d%H%M%SZ", time.gmtime(deadline))
    for command in (f"req -new -key client.key -subj /CN={name} -out request",
                    "ca -batch -config ca.conf -cert authority.pem -keyfile authority.key "
                    f"-in request -enddate {end} -out {name}.pem"):
        subprocess.run(["openssl", *command.split()], cwd=files, check=True, capture_output=True)


@each_version
@pytest.mark.parametrize("takes_tickets", [True, False])
def test_a_session_ends_with_its_certificate(start, faults, cleanup, files, version, takes_tickets):
    sign_until(files, "brief", time.time() + 3600)
    server = start("-o", "ssl_session_cache", environment=faults.environment)
    visitor = Visitor(cleanup, files, version, "brief", takes_tickets)
    outcomes = []
    for minutes in 0, 30, 55, 65:
        faults.set_clock_offset(60 * minutes)
        outcomes.append(visitor.visit(server))
    assert outcomes == ["new", "resumed", "resumed", "refused"]


@each_version
def test_a_reload_that_removes_no_authority_closes_nobody(start, cleanup, files, version):
    """A resumed session has no chain, and so could not be verified again."""
    for name, signer in ("middle", "authority"), ("leaf", "middle"):
        shutil.copy(files / "client.key", files / f"{name}.key")
        subprocess.run(f"openssl req -x509 -key {name}.key -subj /CN={name} -CA {signer}.pem "
                       f"-CAkey {signer}.key -out {name}.pem".split(), cwd=files, check=True,
                       capture_output=True)
    (files / "chain.pem").write_text(
        (files / "leaf.pem").read_text() + (files / "middle.pem").read_text())
    server, visitor = start("-o", "ssl_session_cache"), Visitor(cleanup, files, version, "chain")
    assert [visitor.visit(server), visitor.visit(server)] == ["new", "resumed"]
    assert [visitor.ask(b"refresh_certs"), visitor.ask(b"mn")] == [b"OK\r\n", b"MN\r\n"]
