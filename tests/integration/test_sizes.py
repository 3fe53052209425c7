"""Sizes in flags, as people type them."""

import pytest

MIB = 1 << 20


@pytest.mark.parametrize("words, size", [
    *(([text], 2 << 30) for text in ["2G", "2g", "2GB", "2gb", "2GiB", "2Gi", "2 G", "2048"]),
    (["2", "GB"], 2 << 30), (["1.5G"], 1536 * MIB), (["0.125 GiB"], 128 * MIB),
    (["512m"], 512 * MIB), (["512MB"], 512 * MIB), (["8192k"], 8 * MIB), (["8388608B"], 8 * MIB)])
def test_the_pool_has_the_size_that_was_meant(start_server, words, size):
    assert start_server("-m", *words).connect().stats()["limit_maxbytes"] == size


def test_terabytes_are_understood(refusal, tmpfs_pool):
    assert "it needs 15.0 TiB" in refusal("-e", tmpfs_pool, "-m", "15T")


@pytest.mark.parametrize("line", [
    "-m 1G", "-m 1 G", '-m "1 G"', "-m1 GiB  # a comment", "-m\t1\tgb",
    "--memory-limit=1 GB -t 2", "--memory-limit 1024 MB"])
def test_in_a_configuration_file(start_server, folder, line):
    (folder / "conf").write_text(f"{line}\n")
    assert start_server("--config", folder / "conf").connect().stats()["limit_maxbytes"] == 1 << 30


@pytest.mark.parametrize("text, size", [("2048", 2048), ("2k", 2048), ("2 KiB", 2048),
                                        ("2MB", 2 * MIB), ("1.5m", 3 * MIB // 2), ("1G", 1 << 30)])
def test_the_largest_item(start_server, text, size):
    assert start_server("-m", 2048, "-I", text).connect().stats("settings")["item_size_max"] == size


@pytest.mark.parametrize("words", [
    ["read_buf_mem_limit=1024,watcher_logbuf_size=2048"],
    ["read_buf_mem_limit=1G,watcher_logbuf_size=2MB"],
    ["read_buf_mem_limit=1", "GiB,watcher_logbuf_size=2", "M"]])
def test_the_words_of_o(start_server, words):
    server = start_server("-o", *words, "-n", "1k", "-o", "slab_chunk_max=512k,ssl_wbuf_size=1m,"
                          "worker_logbuf_size=64K,resp_obj_mem_limit=1G")
    settings = server.connect().stats("settings")
    assert (settings["read_buf_mem_limit"], settings["watcher_logbuf_size"]) == (1 << 30, 2 * MIB)


@pytest.mark.parametrize("text", [
    "2X", "G", "", "2GG", "2 G B", "1,5G", "1.5", "2.048", "2.048MB",
    "1..5G", "1e3", "-2G", "0G", "512k", "16T", "2147483648", "9" * 400])
def test_a_refusal_names_the_units(refusal, text):
    line = refusal("-m", text)
    assert line.startswith("stillcached: -m ") and f"'{text}'" in line and "K, M, G and T" in line


def test_a_unit_is_joined_only_to_a_size(refusal):
    assert "not expected: G" in refusal("-t", 2, "G")
    assert "not expected: G" in refusal("-m", "2M", "G")
