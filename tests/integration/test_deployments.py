"""The ways that distributions, images and charts start memcached: flags and files."""

import resource

import pytest

from support.server import HOST, IS_SANITIZED

# The port, the paths and, but for the charts, the user are the test's.
COMMAND_LINES = {
    "debian": ["-m", "64", "-l", "127.0.0.1", "-P", "FOLDER/pid", "-c", "1024", "-M", "-r"],
    "red_hat": ["-m", "64", "-c", "1024", "-l", "127.0.0.1,::1"],
    "bitnami": ["-v", "-eFOLDER/memory_file", "-m", "64", "-c", "1024", "-t", "4", "-I", "8388608"],
    "loki": ["-m 64", "--extended=modern,track_sizes", "-I 5m", "-c 16384", "-v", "-u 11211"],
    "mimir": ["-m 64", "-o", "modern", "-I 1m", "-c 16384", "-v", "-u 11211"],
    "smallest": ["-m", "2"],
    "long_flags": [
        "--memory-limit=64", "--conn-limit=9", "--threads=2", "--max-item-size=2m",
        "--listen-backlog=5", "--protocol=auto", "--max-reqs-per-event=5", "--udp-port=0",
        "--disable-cas", "--enable-shutdown", "--disable-flush-all", "--disable-dumping",
        "--disable-watch", "--disable-evictions", "--verbose"
    ],
}

DEBIAN_CONF = """# memcached default config file
# Run memcached as a daemon. This command is implied, and is not needed for the
# daemon to run.
-d

logfile {folder}/memcached.log
# -v
-m 32
-c 77   # a comment
-l 127.0.0.2
-P "{folder}/with # and blank.pid"
"""


@pytest.mark.parametrize("name", COMMAND_LINES)
def test_a_known_command_line_starts_as_it_is(start_server, folder, name):
    client = start_server(*(flag.replace("FOLDER", str(folder))
                            for flag in COMMAND_LINES[name])).connect()
    client.set(b"k", bytes(1000))
    assert client.get(b"k") == bytes(1000)


def test_tuning_flags_are_named_in_one_line(start_server):
    server = start_server("-f", "1.1", "-n", 72, "-L", "-o",
                          "hashpower=20,no_lru_crawler,slab_automove", "-o",
                          "hot_lru_pct=10,slab_chunk_max=512,hashpower=21")
    [line] = [line for line in server.log().splitlines() if "no effect" in line]
    assert line.endswith(
        ": -L, -f, -n, hashpower, hot_lru_pct, no_lru_crawler, slab_automove, slab_chunk_max")


@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizers turn both off")
def test_core_dumps_and_locked_memory(start_server):
    server = start_server("-r", "-k", "-m", 4)
    soft, hard = resource.prlimit(server.pid, resource.RLIMIT_CORE)
    assert soft == hard
    assert int(server.status("VmLck")[0]) >= 4096 or "-k cannot lock" in server.log()


@pytest.mark.parametrize("save", [
    str.encode, lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: text.strip().replace("-m ", "\t--memory-limit=").encode(),
], ids=["as_shipped", "from_windows", "long_flag_and_no_last_newline"])
def test_debians_configuration_file(start_server, folder, save):
    (folder / "conf").write_bytes(save(DEBIAN_CONF.format(folder=folder)))
    server = start_server("--config", folder / "conf")
    settings = server.connect("127.0.0.2").stats("settings")
    assert (settings["maxbytes"], settings["maxconns"]) == (32 << 20, 77)
    assert (folder / "with # and blank.pid").read_text() == f"{server.pid}\n"


def test_the_command_line_overrides_the_file(start_server, folder):
    (folder / "conf").write_text(DEBIAN_CONF.format(folder=folder))
    settings = start_server("-m", 8, "-l", HOST, "--config",
                            folder / "conf").connect().stats("settings")
    assert (settings["maxbytes"], settings["maxconns"], settings["inter"]) == (8 << 20, 77, HOST)


@pytest.mark.parametrize("line, cause", [("-m lots", "-m takes"), ("--frobnicate", "--frobnicate"),
                                         ('MAXCONN="1024"', "starts with a flag"),
                                         ('-e "open', "quote"), ("--config other", "command line")])
def test_a_bad_line_is_named_by_its_number(refusal, folder, line, cause):
    (folder / "conf").write_text(f"# fine\n-t 2\n{line}\n")
    message = refusal("--config", folder / "conf")
    assert f"{folder}/conf, line 3: " in message and cause in message


def test_a_pid_file_that_cannot_be_written_is_a_warning(start_server, folder):
    assert "cannot write" in start_server("-P", folder / "missing" / "pid").log()
