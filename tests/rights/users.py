"""The files of logins and rights, and clients that log in. All users have the same password."""

import os
import signal

from support.binary import BinaryClient, Status, login_packet
from support.waiting import wait_until

PASSWORD = "sesame"
DENIED = b"CLIENT_ERROR permission denied"


class Files:
    def __init__(self, folder):
        self.logins, self.rights = folder / "logins", folder / "rights"
        self.flags = ["-S", "-Y", self.logins, "--rights", self.rights]

    def write(self, rights, users=None):
        """Without `users`, the logins are those that `rights` names, in its order."""
        users = users or dict.fromkeys(line.split()[0] for line in rights.splitlines())
        self.logins.write_text("".join(f"{user}:{PASSWORD}\n" for user in users))
        self.rights.write_bytes(rights if isinstance(rights, bytes) else rights.encode())


def try_login(client, user):
    return client.store(b"set", b"login", f"{user} {PASSWORD}".encode()) == b"STORED"


def log_in(server, user):
    client = server.connect()
    assert try_login(client, user)
    return client


def log_in_by_sasl(server, user):
    client = server.connect(kind=BinaryClient)
    assert client.call(login_packet(user.encode(), PASSWORD.encode())).status == Status.OK
    return client


def reload(server):
    """Sends SIGHUP, and returns the line in which the server says how that went."""
    def verdicts():
        return [line for line in server.log().splitlines() if "logins and rights" in line]

    count = len(verdicts())
    os.kill(server.pid, signal.SIGHUP)
    wait_until(lambda: len(verdicts()) > count, "the signal is heard")
    return verdicts()[-1]
