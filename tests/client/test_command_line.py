"""How words are sorted into options and operands, in a shell's command line and at the prompt."""

import pytest

from support.cli import USAGE, Cli

# Each means something to some parser of command lines, or to the escapes that guard against that.
ODD_WORDS = ["", "-", "-5", "-0x=", "++", "[a,b]", "[[a]]", "[]", "{}", "%", "%%", "%_", "a=b",
             "'a b'", "/ttl", "help"]
OPTION_LIKE_WORDS = ["--", "---", "--ttl", "--ttl=", "--ttl=%_", "--help=1", "-h5", "-h-", "-!"]


@pytest.fixture
def kind():
    return "stillcached"


@pytest.fixture
def unconnected(folder):
    """A client whose server is not there."""
    return Cli(STILLCACHE_SERVER=str(folder / "none"))


def test_an_odd_operand_is_kept_as_it_is(peer):
    for word in ODD_WORDS:
        for words in ["k", word, "--ttl", 0], ["-t0", "k", word], ["k", "--", word]:
            peer.cli("set", "k", "other")
            peer.cli("set", *words)
            assert peer.cli("get", "k") == word.encode(), words
    for word in OPTION_LIKE_WORDS:
        peer.cli("set", "--", word, word)
        assert peer.cli("get", "--", word) == word.encode()


@pytest.mark.parametrize("word", ODD_WORDS + OPTION_LIKE_WORDS)
def test_an_odd_value_of_an_option_is_kept_as_it_is(unconnected, word):
    forms = [["--ttl", word], [f"--ttl={word}"], ["-t", word]] + [[f"-t{word}"]] * (word != "")
    for form in forms:
        assert unconnected.fails("set", *form, "k", "v", status=USAGE).endswith(f'not "{word}"')


def test_options_may_stand_before_between_and_after_operands(peer):
    server = peer.address
    for number, words in enumerate([
        ["-s", server, "set", "--ttl", "1h", "k", "v"], ["set", "k", f"-s{server}", "-t1h", "v"],
        ["set", "k", "v", "--ttl=1h", f"--server={server}"],
        ["-s", server, "--", "set", "k", "v", "-t", "1h"],
        ["-s", "/none", "set", "-t", "1", "k", "v", "-t", "1h", "-s", server],
    ]):
        Cli(STILLCACHE_SERVER="/none")(*words, "--flags", number)
        assert int(peer.cli("ttl", "k")) == pytest.approx(3600, abs=120)
        assert b"item k %d " % number in peer.cli("dump", "-q")


def test_short_options_may_be_grouped(peer, unconnected):
    peer.cli("set", "k", "v")
    for words in ["-qs", peer.address], [f"-qqs{peer.address}"]:
        assert b"item k " in unconnected("dump", *words)
    assert unconnected("-hV") == unconnected("--version")


@pytest.mark.parametrize("words, name", [
    (["stats", "--js"], "--js"), (["--time", "1", "stats"], "--time"),
    (["--json", "stats"], "--json"), (["stats", "-V"], "-V"), (["stats", "--JSON"], "--JSON"),
    (["stats", "--json="], "--json"), (["stats", "--json=true"], "--json"),
    (["flush", "--all=false"], "--all"), (["stats", "--json={}"], "--json"),
    (["dump", "-q5"], "-q"), (["dump", "-q-"], "-q"), (["restore", "-q-check"], "-q"),
    (["get", "---"], "---"), (["get", "-!"], "-!"), (["get", "- a"], "- "), (["get", "-.5"], "-."),
    (["get", "--=a"], "--"), (["get", "-%"], "-%"), (["set", "-x", "k", "--ttl"], "-x"),
])
def test_an_unknown_option_is_named(unconnected, words, name):
    assert f'there is no option "{name}";' in unconnected.fails(*words, status=USAGE)


@pytest.mark.parametrize("words", [["-s"], ["--server"], ["dump", "-qs"], ["set", "k", "--ttl"]])
def test_a_missing_value_is_named(unconnected, words):
    assert unconnected.fails(*words, status=USAGE) == f"stillcache: {words[-1]} needs a value"


def test_a_script_takes_the_same_words_and_nul_bytes(peer):
    script = (b'set k [a,b] -t 0\nget k\nset --ttl=0 -- k --ttl=\nget k\n'
              b'set k "-\\x00%" --flags 1\nget k\n')
    assert peer.cli(stdin=script).splitlines()[1::2] == [b"[a,b]", b"--ttl=", rb'"-\x00%"']
    assert "no option" in peer.cli.fails(stdin=b"get k --timeout 1\n", status=USAGE)
