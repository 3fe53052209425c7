"""io_uring after a failure."""

import pytest

from integration.test_batched_io import has_io_uring, in_one_turn


def test_a_failed_submission_loses_nothing_and_io_uring_comes_back(start_server, faults):
    if not has_io_uring():
        pytest.skip("io_uring is denied here")
    server = start_server("-t", 1, environment=faults.environment)
    clients = [server.connect() for _ in range(8)]
    assert {client.command(b"mn") for client in clients} == {b"MN"}

    def transfers_after(turns):
        for turn in range(turns):
            with in_one_turn(server):
                for client in clients:
                    client.send(b"mg absent O%d\r\n" % turn)
            assert {client.read_line() for client in clients} == {b"EN O%d" % turn}
        return clients[0].stats()["io_uring_transfers"]

    for _ in range(3):
        has_failed = faults.fail_once("submission")
        after_the_failure = transfers_after(3)
        assert has_failed()
        assert transfers_after(30) > after_the_failure
