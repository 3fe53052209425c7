"""Command lines that memcached takes though they are not quite right."""

import os
import re

import pytest

from support.server import HOST


def warnings_of(server):
    return re.findall(r"warning: (.*)", server.log())


@pytest.mark.parametrize("words", [
    ">> log 2>&1", ">> /var/log/memcached.log 2>&1", ">/dev/null 2>/dev/null &", "&> out.pool",
    "| logger", "< /dev/null", "# see /etc/memcached.conf", "$OPTIONS", "127.0.0.2", "verbose",
    "-"])
def test_stray_words_get_a_warning(start_server, words):
    server = start_server("-m", 8, *words.split(), "-t", 2)
    stats = server.connect().stats()
    assert (stats["limit_maxbytes"], stats["threads"]) == (8 << 20, 2)
    [warning] = warnings_of(server)
    assert f"are ignored: {words}" in warning


def test_so_they_do_in_a_configuration_file(start_server, folder):
    (folder / "conf").write_text("-vv >> /var/log/memcached.log 2>&1\n")
    [warning] = warnings_of(start_server("--config", folder / "conf"))
    assert ">> /var/log/memcached.log 2>&1" in warning


@pytest.mark.parametrize("word", ["", " ", "--", "memcached", "/usr/local/bin/memcached"])
def test_words_that_say_nothing_get_none(start_server, word):
    assert warnings_of(start_server(word)) == []


@pytest.mark.parametrize("words, advice", [
    ("cache.pool", "give -e cache.pool"), ("/var/lib/cache", "give -e /var/lib/cache"),
    (">> log ./data", "give -e ./data"), ("2>&1 ./data", "give -e ./data"),
    ("check x", "must come first"), ("chekc x", "must come first"), ("Info", "must come first"),
    ("inf", "must come first"), ("-x", "no flag -x"), ("--disable", "no flag --disable"),
    ("--durab always", "no flag --durab")])
def test_a_forgotten_flag_or_a_mistyped_command_is_refused(new_server, words, advice):
    server = new_server(*words.split())
    assert server.run_to_exit() == (os.EX_USAGE, "")
    [line] = server.log().splitlines()
    assert advice in line


@pytest.mark.parametrize("flags", [
    ["--memory-l=16", "--conn", "77", "--verbose=2"],
    ["-m", "16\r", "-c 77\n"]], ids=["shortened", "line_ends"])
def test_flags_are_read_as_by_memcached(start_server, flags):
    settings = start_server(*flags).connect().stats("settings")
    assert (settings["maxbytes"], settings["maxconns"]) == (16 << 20, 77)


def test_a_test_suite_may_ask_for_any_port(start_server, folder):
    server = start_server("-p", -1, "-l", HOST,
                          environment={"MEMCACHED_PORT_FILENAME": str(folder / "ports")})
    port = int(re.fullmatch(r"TCP INET: (\d+)\n", (folder / "ports").read_text())[1])
    assert server.connect(port=port).stats()["pid"] == server.pid
    assert f"is listening on {HOST}:{port}" in server.log()


@pytest.mark.parametrize("name", ["MEMCACHED_PASSWORD", "MEMCACHED_SASL_PWDB"])
def test_a_password_that_protects_nothing_gets_a_warning(start_server, name):
    server = start_server(environment={name: "sesame"})
    [warning] = warnings_of(server)
    assert f"${name} has no effect without -S: no login is required" in warning
    assert "sesame" not in server.log()


def test_one_that_is_used_gets_none(start_server):
    environment = {"MEMCACHED_USERNAME": "alice", "MEMCACHED_PASSWORD": "sesame"}
    assert warnings_of(start_server("-S", environment=environment)) == []


def test_flags_without_effect_are_named(start_server, folder):
    (folder / "conf").write_text(f"logfile {folder}/log\n")
    server = start_server("-a", 700, "--config", folder / "conf", "-o", "ssl_verify_mode=2")
    assert "no effect: -a (without -s), logfile (without -d)" in server.log()
    assert "no certificate is required" in warnings_of(server)[0]
