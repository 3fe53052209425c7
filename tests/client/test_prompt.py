"""The prompt: at a pseudo-terminal, and as a script."""

import signal

import pytest

from support.cli import FAILURE, USAGE, Cli
from support.server import HOST

UP, CLEAR, CTRL_C, CTRL_D, CTRL_R = "\x1b[A", "\x0c", "\x03", "\x04", "\x12"


class Prompt:
    def __init__(self, terminal):
        self.terminal = terminal
        self.await_prompt(least_lines=1)

    def await_prompt(self, least_lines):
        self.terminal.wait_for(lambda lines: len(lines) >= least_lines and lines[-1].endswith(">")
                               and self.terminal.takes_keys())

    def enter(self, keys):
        """Returns the line as it was edited, and the answer."""
        self.terminal.type(CLEAR)
        self.terminal.wait_for(lambda lines: len(lines) == 1)
        self.terminal.type(keys + "\r")
        self.await_prompt(least_lines=2)
        line, *answer, _ = self.terminal.lines()
        return line.partition("> ")[2], answer

    def __call__(self, line):
        return self.enter(line)[1]


@pytest.fixture
def prompt(peer, open_terminal):
    return Prompt(open_terminal(peer.cli))


def test_every_command(prompt, folder):
    for line, answer in [
        ("get k", "(not found)"), ("set k 'a b' --ttl 0", "(stored)"), ("get k", "a b"),
        ("add k x", "(not stored: the key is there)"), ("ttl k", "-1"),
        ("touch k 1h", "(touched)"), ("add n 5", "(stored)"), ("incr n 3", "8"), ("decr n", "7"),
        (f"dump {folder}/d", "stillcache: dumped 2 items (6 B)"), ("delete n", "(deleted)"),
        ("flush --all", "(flushed)"), ("keys", "(0 keys)"),
        (f"restore {folder}/d", "stillcache: restored 2 items (6 B)"), ("get n", "7"),
    ]:
        assert prompt(line) == [answer], line
    assert prompt("keys n") == ["n", "(1 key)"]
    assert "active_slabs" in "".join(prompt("stats slabs"))
    assert len(prompt("top --count 1 --interval 0.01")) == 2
    assert any(line.startswith("  restore") for line in prompt("help"))
    assert prompt("help set") == prompt("set --help") and "--ttl" in "".join(prompt("help set"))
    prompt.terminal.type("quit\r")
    assert prompt.terminal.finish() == 0


def test_a_mistake_ends_nothing(prompt):
    for line, cause in [("frob", "no command"), ("set k", "give a value"), ("dump", "name a file"),
                        ('get "k', "not closed"), ("bench", "from the shell"), ("stats x", "no")]:
        [answer] = prompt(line)
        assert answer.startswith("stillcache: ") and cause in answer
    assert prompt("set k v") == ["(stored)"]
    prompt.terminal.type(CTRL_D)
    assert prompt.terminal.finish() == 0


def test_no_key_or_value_reaches_the_terminal_as_a_control_code(peer, prompt, open_terminal):
    hostile = "\x1b]0;x\x07\u009b\u202e\x7fé".encode() + b"\x9b"
    shown = r'"\x1b]0;x\x07\xc2\x9b\xe2\x80\xae\x7fé\x9b"'
    peer.connect().set(hostile, hostile)
    assert prompt("keys") == [shown, "(1 key)"]
    assert prompt(f"get {shown}") == [shown]
    for words in ["keys"], ["get", hostile]:
        terminal = open_terminal(peer.cli, *words)
        assert terminal.finish() == 0 and terminal.received == shown.encode() + b"\r\n"
    for words in ["dump"], ["dump", "/dev/tty"], ["keys", "--null"], ["restore"]:
        terminal = open_terminal(peer.cli, *words)
        assert terminal.finish() == USAGE and b"\x1b" not in terminal.received


def test_completion(prompt):
    assert prompt.enter("se\tk v --t\t1h") == ("set k v --ttl 1h", ["(stored)"])
    assert prompt.enter("sta\tsl\t")[0] == "stats slabs"
    assert prompt.enter("he\tres\t")[0] == "help restore"
    prompt.terminal.type("d\t")
    prompt.terminal.wait_for("delete  decr  dump")


def test_history_is_kept_in_private(peer, open_terminal, folder):
    cli = Cli("-s", peer.address, STILLCACHE_HISTORY=str(folder / "state/history"), LC_ALL="C")
    first = Prompt(open_terminal(cli))
    for line in "set k é", "get k", " set secret v":
        first(line)
    assert peer.cli("get", "k") == "é".encode()
    assert first.enter(UP) == ("get k", ["é"])

    second = Prompt(open_terminal(cli))
    assert second.enter(UP + UP) == ("set k é", ["(stored)"])
    assert second.enter(CTRL_R + "get") == ("get k", ["é"])
    assert (folder / "state/history").stat().st_mode & 0o777 == 0o600
    assert "secret" not in (folder / "state/history").read_text()


def test_ctrl_c_gives_up_a_line_or_a_command(prompt):
    terminal = prompt.terminal
    for keys, sign in ("set k unfinished", "unfinished"), ("top --count 999\r", "requests/s"):
        terminal.type(keys)
        terminal.wait_for(sign)
        terminal.type(CTRL_C)
        prompt.await_prompt(least_lines=2)
        assert prompt("get k") == ["(not found)"]
    terminal.process.terminate()
    assert terminal.finish() == -signal.SIGTERM


def test_the_prompt_outlives_a_restart(start_server, pool, open_terminal):
    server = start_server("-e", pool)
    prompt = Prompt(open_terminal(Cli("-s", f"{HOST}:{server.port}")))
    prompt("set k v")
    server.crash_and_restart()
    assert prompt("get k") == ["v"]
    server.kill()
    assert "Connection refused" in prompt("get k")[0]
    server.start()
    assert prompt("get k") == ["v"]


def test_a_script_ends_at_its_first_failure(peer):
    script = '\ufeff# it\'s a comment\r\nset k "a\\x00\\n"\r\n\r\nget none\r\nget k'.encode()
    assert peer.cli(stdin=script) == b'(stored)\n(not found)\n"a\\x00\\n"\n'
    assert peer.cli("get", "k") == b"a\0\n"
    assert "line 2: " in peer.cli.fails(stdin=b"\nfrob\ndelete k\n", status=USAGE)
    assert "CR" in peer.cli.fails(stdin=b"# an old Mac\rdelete k\r", status=USAGE)
    assert "numeric" in peer.cli.fails(stdin=b"incr k\ndelete k\n", status=FAILURE)
    assert peer.cli(stdin=b"quit\ndelete k\n") == b""
    assert peer.cli("get", "k") == b"a\0\n"
