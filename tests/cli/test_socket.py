"""The socket, through the example client."""

import importlib
import json
import random
import shutil
import signal
import socket
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pytest
from conftest import ROOT, command
from samples import DATA, NAMES, QUERIES, SPARSE, cosines, nearest, write_samples


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("socket")
    write_samples(path)
    subprocess.run(
        command("build", "-q", "data.npy", "--ids", "names.txt", "-o", "index"), cwd=path, check=True
    )
    return path


@pytest.fixture(scope="module")
def example(folder):
    schemas = ["results.proto", "service.proto"]
    subprocess.run(["protoc", "-I", ROOT / "proto", f"--python_out={folder}", *schemas], check=True)
    sys.path += [str(folder), str(ROOT / "docs" / "examples")]
    return importlib.import_module("dibit_client")


@contextmanager
def serving(folder, name, *options, ranks=1):
    line = command("query", "index", "--socket", name, *options, ranks=ranks)
    with subprocess.Popen(
        line, cwd=folder, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert any("serving 2,000 rows" in said for said in run.stderr)
            yield run
        finally:
            run.terminate()


@pytest.fixture(scope="module")
def path(folder):
    with serving(folder, "exact", "--exact", ranks=2) as run:
        yield str(folder / "exact")
        run.send_signal(signal.SIGUSR1)
        assert run.wait(timeout=30) == 0 and not (folder / "exact").exists()


@pytest.fixture
def connect(example, path):
    clients = []

    def one():
        clients.append(example.Client(path))
        clients[-1].socket.settimeout(60)
        return clients[-1]

    yield one
    for client in clients:
        client.close()


def check(client, row=0):
    assert client.search([QUERIES[row]], top=3)[0].ids == nearest(QUERIES[row], 3)


def test_every_kind_of_request(connect):
    client = connect()
    about = client.ask().description
    assert (about.rows, about.dimension, about.metric, about.recall) == (2000, 32, "cosine", 1)
    for i, found in enumerate(client.search(QUERIES)):
        assert (found.query, found.ids) == (i, nearest(QUERIES[i], 10))
        assert found.names == [NAMES[row] for row in found.ids] and not found.errors
        assert list(found.scores) == pytest.approx(cosines(QUERIES[i])[0, found.ids], abs=1e-5)
    assert i == 49
    by_row = client.ask(rows=[9, 1500], top=2).neighbors
    assert [(one.query, one.ids) for one in by_row] == [(row, nearest(DATA[row], 3)[1:]) for row in (9, 1500)]
    assert client.ask(names=["item-9", "item-1500"], top=2).neighbors == by_row
    indices = np.flatnonzero(SPARSE[3])
    (found,) = client.ask(vectors=[{"indices": indices, "values": SPARSE[3, indices]}]).neighbors
    assert found.ids == nearest(SPARSE[3], 10)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"vectors": [{"values": QUERIES[0]}, {"values": [1, 2]}]}, "query 1: the query has dimension 2"),
        ({"vectors": [{"values": [np.nan] * 32}]}, "not a finite"),
        ({"vectors": [{}]}, "no values"),
        ({"vectors": [{"values": [1], "indices": [1, 2]}]}, "2 indices for 1 values"),
        ({"rows": [2000]}, "no row 2000"),
        ({"names": ["caf\u00e9"]}, "caf"),
        ({"rows": [1], "names": ["item-1"]}, "only one of them"),
        ({"rows": [1] * 1025}, "at most 1024 queries"),
        ({"rows": [1] * 1000, "top": 2000}, "neighbours in all"),
        ({"rows": [1], "recall": -1}, "recall"),
        ({"rows": [1], "recall": np.nan}, "recall"),
    ],
)
def test_a_bad_request_gets_an_error_and_the_connection_goes_on(connect, fields, message):
    client = connect()
    with pytest.raises(ValueError, match=message):
        client.ask(**fields)
    check(client)


def test_clients_at_once_get_their_own_answers(connect):
    def work(number, client):
        for row in range(number, 50, 2):
            if number == 0:
                with pytest.raises(ValueError, match="dimension"):
                    client.search([[1.0]], top=3)
            elif number == 1:
                assert client.ask(rows=[row], top=3).neighbors[0].ids == nearest(DATA[row], 4)[1:]
            else:
                check(client, row)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(8), [connect() for _ in range(8)]))


def test_slow_and_dead_clients_stall_nobody(connect, example):
    large = example.frame(example.service_pb2.Request(rows=range(200), top=200).SerializeToString())
    halting, deaf, dead, healthy = (connect() for _ in range(4))
    halting.socket.sendall(large[:1])
    deaf.socket.sendall(large * 3)
    dead.socket.sendall(large + large[:9])
    dead.close()
    for row in range(5):
        check(healthy, row)
    halting.socket.sendall(large[1:])
    deaf.socket.shutdown(socket.SHUT_WR)
    expected = halting.receive()
    assert len(expected.neighbors) == 200 and [deaf.receive() for _ in range(3)] == [expected] * 3
    assert deaf.stream.read() == b""


def test_oversized_and_garbled_messages(connect, example):
    client = connect()
    for message, error in ((bytes(17 << 20), "the limit is"), (b"\x0a\x00" * (1 << 20), "too many fields")):
        client.socket.sendall(example.frame(message))
        with pytest.raises(ValueError, match=error):
            client.receive()
    noise = random.Random(7)
    valid = example.service_pb2.Request(
        vectors=[{"values": [1, 2], "indices": [3, 4]}], top=3
    ).SerializeToString()
    refused = 0
    for _ in range(200):
        message = bytearray(valid)
        message[noise.randrange(len(message))] = noise.randrange(256)
        client.socket.sendall(example.frame(bytes(message)))
        try:
            client.receive()
        except ValueError:
            refused += 1
    assert 0 < refused < 200
    check(client)
    client.socket.sendall(b"\xff" * 12)
    with pytest.raises(ValueError, match="varint"):
        client.receive()
    assert client.stream.read() == b""
    check(connect())


def test_a_client_too_many_is_told_so(connect):
    clients = [connect() for _ in range(257)]
    with pytest.raises(ValueError, match="already has 256 clients"):
        clients[-1].receive()
    check(clients[0])


def test_the_path_is_private_and_never_taken_from_others(dibit, folder, path, connect):
    assert stat.S_IMODE((folder / "exact").stat().st_mode) == 0o600
    assert "another server" in dibit("query", folder / "index", "--socket", path, status=1).stderr
    check(connect())
    assert (
        "not a socket" in dibit("query", folder / "index", "--socket", folder / "names.txt", status=1).stderr
    )
    assert (folder / "names.txt").read_text().split() == NAMES
    assert "at most 107 bytes" in dibit("query", folder / "index", "--socket", "s" * 108, status=2).stderr


def test_a_killed_server_is_replaced_and_recall_can_be_asked_for(folder, example):
    with serving(folder, "again") as run:
        run.kill()
    assert (folder / "again").exists()
    with serving(folder, "again") as run, closing(example.Client(str(folder / "again"))) as client:
        found = client.search(QUERIES, recall=0.99)
        assert np.mean([np.isin(one.ids, nearest(QUERIES[one.query], 10)) for one in found]) >= 0.97
        assert client.ask(recall=0.99).description.recall >= 0.98
        run.terminate()
        assert run.wait(timeout=30) == 0 and "queries answered: 50" in run.stderr.read()
    assert not (folder / "again").exists()


def test_the_recall_of_live_queries_is_told(folder, example):
    with (
        serving(folder, "live", "--probes", 2, "--depth", 20),
        closing(example.Client(str(folder / "live"))) as client,
    ):
        assert np.isnan(client.ask().description.live_recall)
        found = client.search(QUERIES)
        about = client.ask().description
    true = np.mean(
        [len({*one.ids} & {*nearest(query, 10)}) / 10 for one, query in zip(found, QUERIES, strict=True)]
    )
    assert 0 < about.live_queries < len(QUERIES) and about.live_recall == pytest.approx(true, abs=0.08)


def test_later_live_queries_are_checked_several_at_once(folder, example):
    with (
        serving(folder, "gather", "--probes", 2, "--depth", 20, ranks=2),
        closing(example.Client(str(folder / "gather"))) as client,
    ):
        checked = [0]
        for i in range(600):
            client.search([QUERIES[i % len(QUERIES)]])
            checked.append(client.ask().description.live_queries)
    steps = np.diff(checked)
    assert steps[:6].tolist() == [1] * 6 and steps[200:].max() >= 3 and 1 not in steps[200:]


def test_a_request_can_name_a_label_and_a_match(folder, example):
    labels = np.arange(len(DATA)) % 3
    np.savetxt(folder / "labels.txt", labels, "%d")
    with (
        serving(folder, "labelled", "--labels", "labels.txt", "--exact", ranks=2),
        closing(example.Client(str(folder / "labelled"))) as client,
    ):
        order = np.array(nearest(QUERIES[0], len(DATA)))
        for match, wanted in (("SAME", labels == 2), ("OTHER", labels != 2)):
            assert (
                client.ask(vectors=[{"values": QUERIES[0]}], match=match, label="2").neighbors[0].ids
                == order[wanted[order]][:10].tolist()
            )
        assert {*labels[client.ask(rows=[4], match="SAME").neighbors[0].ids]} == {1}


def test_a_request_can_list_the_rows_to_search(example, connect):
    client, order = connect(), np.array(nearest(QUERIES[0], len(DATA)))
    for step in (3, 3, 500):
        found = client.ask(vectors=[{"values": QUERIES[0]}], allow={"ids": range(0, len(DATA), step)})
        assert found.neighbors[0].ids == order[order % step == 0][:10].tolist()
        check(client)
    for ids, cause in (([], "allows no row"), ([len(DATA)], "2000")):
        with pytest.raises(ValueError, match=cause):
            client.ask(rows=[1], allow={"ids": ids})
    with pytest.raises(ValueError, match="--writable"):
        client.ask(remove={"ids": [1]})
    check(client)


def test_a_writable_server_removes_rows_for_good(folder, example, dibit, tmp_path):
    shutil.copytree(folder / "index", tmp_path / "index")
    order, query = nearest(QUERIES[0], 5), [{"values": QUERIES[0]}]
    with (
        serving(tmp_path, "socket", "--writable", "--exact", "--top", 3, ranks=2),
        closing(example.Client(str(tmp_path / "socket"))) as client,
    ):
        assert client.ask(vectors=query, allow={"ids": order}).neighbors[0].ids == order[:3]
        with pytest.raises(ValueError, match="2000"):
            client.ask(remove={"ids": [order[2], len(DATA)]})
        assert client.ask(remove={"ids": order[:2]}).description.removed_rows == 2
        assert client.ask(vectors=query).neighbors[0].ids == order[2:]
        assert client.ask(vectors=query, allow={"ids": order}).neighbors[0].ids == order[2:]
    assert json.loads(dibit("info", "index", "--json").stdout)["removed_rows"] == 2
