"""Runs a real etcd cluster: on loopback ports of its own, with its data in memory."""

import base64
import contextlib
import http.client
import json
import os
import signal
import ssl
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from support.server import HOST, reserve_port
from support.waiting import wait_until

# The shortest lease is 1.5 election timeouts, rounded up to whole seconds.
ELECTION_MILLISECONDS = 500
REQUEST_SECONDS = 2


class EtcdError(Exception):
    pass


class Entry(NamedTuple):
    value: bytes
    modified: int
    lease: int


def _encoded(text):
    return base64.b64encode(text if isinstance(text, bytes) else text.encode()).decode()


class Member:
    """One process, which keeps its ports and its data from run to run."""

    def __init__(self, name, folder, certificates, cleanup):
        self.name = name
        self.port, peer_port = (cleanup.enter_context(reserve_port()).getsockname()[1]
                                for _ in range(2))
        self.url = f"{'https' if certificates else 'http'}://{HOST}:{self.port}"
        self.peer_url = f"http://{HOST}:{peer_port}"
        self.is_paused = False
        self.flags = [
            f"--name={name}", f"--data-dir={folder / name}", f"--listen-client-urls={self.url}",
            f"--advertise-client-urls={self.url}", f"--listen-peer-urls={self.peer_url}",
            f"--initial-advertise-peer-urls={self.peer_url}", "--logger=zap", "--bcrypt-cost=4",
            f"--election-timeout={ELECTION_MILLISECONDS}",
            f"--heartbeat-interval={ELECTION_MILLISECONDS // 10}"]
        self._tls = None
        if certificates:
            self.flags += [f"--cert-file={certificates}/server.pem",
                           f"--key-file={certificates}/server.key"]
            self._tls = ssl.create_default_context(cafile=certificates / "authority.pem")
        self._log = folder / f"{name}.log"
        self._process = None
        cleanup.callback(self.kill)

    @property
    def is_running(self):
        return self._process is not None and not self.is_paused

    def log(self):
        return self._log.read_text(errors="replace")

    def spawn(self):
        """Returns at once. A member serves only when it has found a majority."""
        assert self._process is None
        environment = {name: value for name, value in os.environ.items()
                       if not name.startswith("ETCD_") and not name.lower().endswith("_proxy")}
        with open(self._log, "a") as log:
            self._process = subprocess.Popen(["etcd", *self.flags], env=environment,
                                             stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process, self.is_paused = None, False

    def pause(self):
        self._process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        self.is_paused = True

    def resume(self):
        self._process.send_signal(signal.SIGCONT)
        self.is_paused = False

    def post(self, path, body, login=None):
        """One request of the JSON gateway, such as "kv/range". Raises EtcdError."""
        assert self._process.poll() is None, self.log()
        headers = {"Grpc-Metadata-hasleader": "true"}
        if login:
            name, password = login
            answer = self.post("auth/authenticate", {"name": name, "password": password})
            headers["Authorization"] = answer["token"]
        connection = (
            http.client.HTTPSConnection(HOST, self.port, timeout=REQUEST_SECONDS, context=self._tls)
            if self._tls else http.client.HTTPConnection(HOST, self.port, timeout=REQUEST_SECONDS))
        try:
            connection.request("POST", f"/v3/{path}", json.dumps(body), headers)
            reply = connection.getresponse()
            text = reply.read()
        except (OSError, http.client.HTTPException) as error:
            raise EtcdError(f"{self.url}: {error}") from error
        finally:
            connection.close()
        if reply.status != 200:
            raise EtcdError(f"{self.url}: {text.decode()}")
        return json.loads(text)


class Etcd:
    """Serves from construction to `close`. With a `password`, it requires the login of root.
    `certificates` is the fixture of that name, and makes it use TLS.

    Keys are text. Requests wait until a running member answers, so they need a majority.
    """

    def __init__(self, size=1, password=None, certificates=None):
        with contextlib.ExitStack() as stack:
            self._folder = Path(stack.enter_context(
                tempfile.TemporaryDirectory(prefix="stillcached-test-", dir="/dev/shm")))
            self.members = [Member(f"member{number}", self._folder, certificates, stack)
                            for number in range(size)]
            self.urls = ",".join(member.url for member in self.members)
            # All that a node needs, besides --etcd.
            self.access_flags = []
            if certificates:
                self.access_flags += ["--etcd-ca", certificates / "authority.pem"]
            self._login = None
            cluster = ",".join(f"{member.name}={member.peer_url}" for member in self.members)
            for member in self.members:
                member.flags.append(f"--initial-cluster={cluster}")
            self.start()
            if password:
                self._require_login(password)
            self._cleanup = stack.pop_all()

    @property
    def flags(self):
        """For a node's command line."""
        return ["--etcd", self.urls, *self.access_flags]

    def start(self):
        """Restarts the killed members, resumes the paused ones, and waits until all serve."""
        for member in self.members:
            if member.is_paused:
                member.resume()
            elif not member.is_running:
                member.spawn()
        for member in self.members:
            self.request("kv/range", {"key": _encoded("any")}, [member])

    def kill(self):
        for member in self.members:
            member.kill()

    def pause(self):
        for member in self.members:
            if member.is_running:
                member.pause()

    def leader(self):
        def is_leader(member):
            with contextlib.suppress(EtcdError):
                status = member.post("maintenance/status", {}, self._login)
                return status.get("leader") == status["header"]["member_id"]

        return self._first(lambda member: is_leader(member) and member, "etcd has a leader")

    def request(self, path, body, members=None):
        """Repeats a request of the JSON gateway until it succeeds, and returns the answer."""
        errors = set()

        def ask(member):
            try:
                return member.post(path, body, self._login)
            except EtcdError as error:
                if str(error) not in errors:
                    print(f"{path}: {error}")
                errors.add(str(error))

        return self._first(ask, f"etcd answers {path}", members)

    def entries(self, prefix=""):
        """A dictionary from each key with `prefix`, as text, to its Entry."""
        answer = self.request("kv/range", self._range(prefix))
        return {base64.b64decode(found["key"]).decode():
                Entry(base64.b64decode(found.get("value", "")), int(found["mod_revision"]),
                      int(found.get("lease", 0))) for found in answer.get("kvs", [])}

    def get(self, key):
        """The value, or None."""
        entry = self.entries(key).get(key)
        return entry and entry.value

    def put(self, key, value):
        self.request("kv/put", {"key": _encoded(key), "value": _encoded(value)})

    def delete(self, key):
        self.request("kv/deleterange", {"key": _encoded(key)})

    def delete_prefix(self, prefix):
        self.request("kv/deleterange", self._range(prefix))

    def close(self):
        self._cleanup.close()

    @staticmethod
    def _range(prefix):
        # No text in UTF-8 has the byte 0xff.
        return {"key": _encoded(prefix or "\0"), "range_end": _encoded(prefix.encode() + b"\xff")}

    def _first(self, ask, what, members=None):
        answer = None

        def has_answer():
            nonlocal answer
            running = [member for member in members or self.members if member.is_running]
            assert running
            answer = next(filter(None, map(ask, running)), None)
            return answer

        wait_until(has_answer, what)
        return answer

    def _require_login(self, password):
        self.request("auth/user/add", {"name": "root", "password": password})
        self.request("auth/role/add", {"name": "root"})
        self.request("auth/user/grant", {"user": "root", "role": "root"})
        self.request("auth/enable", {})
        self._login = ("root", password)
        (self._folder / "login").write_text(f"root:{password}\n")
        self.access_flags += ["--etcd-login", self._folder / "login"]
        self.start()
