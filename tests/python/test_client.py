"""The client, against a real server."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dibit
import numpy as np
import pytest
from conftest import command
from reference import assert_exact, nearest, run
from running import clustered, started, wait_until
from scipy.sparse import csr_array

ROWS, QUERIES = clustered(800), clustered(2500, seed=1)


@contextmanager
def serving(folder, index, *flags):
    with started(command("query", index, "--socket", "socket", *flags), folder) as server:
        wait_until(lambda: (folder / "socket").exists() or server.poll() is not None)
        yield server


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    np.save(folder / "rows.npy", ROWS)
    (folder / "names.txt").write_text("".join(f"item-{row}\n" for row in range(len(ROWS))))
    run(*command("build", "rows.npy", "--ids", "names.txt", "-o", "index"), cwd=folder)
    with serving(folder, "index", "--exact", "--top", 4):
        yield folder / "socket"


def test_more_queries_than_a_request_holds(address):
    with dibit.Client(address) as client:
        assert (client.rows, client.dimension, client.metric) == (800, 32, "cosine")
        found = client.query(QUERIES, top=6)
        assert_exact(found, *nearest(QUERIES, ROWS, 6))
        assert found.queries.tolist() == list(range(len(QUERIES))) and found.query_names is None
        assert_exact(client.query(csr_array(QUERIES[:30])), *nearest(QUERIES[:30], ROWS, 4))
        assert client.query(QUERIES[:0], top=3).neighbors.shape == (0, 3)
        assert client.measured_recall() == 1


def test_rows_and_names(address):
    ids, scores = (table[[70, 3]] for table in nearest(ROWS, None, 4))
    with dibit.Client(address) as client:
        for found in (client.query_rows([70, 3]), client.query_names(["item-70", "item-3"])):
            assert_exact(found, ids, scores)
            assert found.queries.tolist() == [70, 3] and found.query_names.tolist() == ["item-70", "item-3"]
            assert found.neighbor_names[1, 0] == f"item-{ids[1, 0]}"


def test_threads_share_a_client(address):
    with dibit.Client(address) as client, ThreadPoolExecutor(4) as pool:
        scores = [found.scores[0] for found in pool.map(client.query, QUERIES[:100])]
    np.testing.assert_allclose(scores, nearest(QUERIES[:100], ROWS, 4)[1], atol=1e-5)


def test_an_error_leaves_the_connection_open(address):
    with dibit.Client(address) as client:
        for use, message in [
            (lambda: client.query(QUERIES[:2, :5]), "dimension 5"),
            (lambda: client.query(QUERIES[0] * np.nan), "not a finite"),
            (lambda: client.query(QUERIES[0], top=-1), "top is -1"),
            (lambda: client.query_rows([800]), "no row 800"),
            (lambda: client.query_names("nobody"), "nobody"),
        ]:
            with pytest.raises(dibit.DibitError, match=message):
                use()
        assert_exact(client.query(QUERIES[0]), *nearest(QUERIES[:1], ROWS, 4))


def test_a_server_that_stalls_or_ends(tmp_path):
    dibit.build(ROWS, tmp_path / "index", vectors="none")
    with serving(tmp_path, "index") as server:
        hasty, patient = dibit.Client(tmp_path / "socket", timeout=2), dibit.Client(tmp_path / "socket")
        assert (patient.query(QUERIES[:3]).errors > 0).all()
        server.send_signal(signal.SIGSTOP)
        with pytest.raises(TimeoutError):
            hasty.query(QUERIES[0])
        server.send_signal(signal.SIGCONT)
        with pytest.raises(dibit.UsageError, match="closed"):
            hasty.query(QUERIES[1])
        server.terminate()
        server.communicate()
        with pytest.raises(ConnectionError):
            patient.query(QUERIES[0])


def test_allowing_and_removing_rows(tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)
    run(*command("build", "rows.npy", "-o", "index"), cwd=tmp_path)
    with serving(tmp_path, "index", "--exact", "--writable"), dibit.Client(tmp_path / "socket") as client:
        assert_exact(client.query(QUERIES[:9], top=4, allow=range(50)), *nearest(QUERIES[:9], ROWS[:50], 4))
        assert client.remove(np.arange(30, len(ROWS))) == len(ROWS) - 30
        assert_exact(client.query(QUERIES[:9], top=4), *nearest(QUERIES[:9], ROWS[:30], 4))
