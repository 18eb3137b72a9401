"""What test_communicators.py runs on each rank. Rank 0 prints the name of each check that all have passed."""

import os
import signal
import threading

import dibit
import numpy as np
import pytest
from mpi4py import MPI
from reference import all_scores, assert_exact, nearest, recall_of, smallest_connected, with_copies
from running import clustered, wait_until

comm = MPI.COMM_WORLD
ROWS, QUERIES = clustered(1500), clustered(90, seed=1)
IS_LAST = comm.rank == comm.size - 1


def own(count):
    """Uneven shares. On three ranks the middle one has nothing."""
    bounds = [0, count] if comm.size == 1 else [0, count // 5, count // 5, count]
    return np.arange(count)[bounds[comm.rank] : bounds[comm.rank + 1]]


def assert_own(found, ids, truth):
    np.testing.assert_array_equal(found.queries, ids)
    assert found.neighbors.shape == truth[0][ids].shape and found.report.ranks == comm.size
    if len(ids):
        assert_exact(found, truth[0][ids], truth[1][ids])


def check_joins():
    mine, asked = own(len(ROWS)), own(len(QUERIES))
    assert_own(dibit.join(ROWS[mine], exact=True, comm=comm), mine, nearest(ROWS, None, 10))
    found = dibit.join(QUERIES[asked], ROWS[mine], exact=True, comm=comm)
    assert_own(found, asked, nearest(QUERIES, ROWS, 10))
    pairs = dibit.join(ROWS[mine], min_similarity=0.9, exact=True, comm=comm).pairs
    expected = np.argwhere(np.triu(all_scores(ROWS, ROWS) >= 0.9, 1))
    assert sorted(pairs.tolist()) == expected[np.isin(expected[:, 0], mine)].tolist()


def check_a_large_join():
    rows = clustered(30000)
    mine = own(len(rows))
    found = dibit.join(rows[mine], comm=comm)
    whole = np.concatenate(comm.allgather(found.neighbors))
    assert len(found.neighbors) == len(mine) and not found.report.exact
    assert recall_of(whole[::100], nearest(rows[::100], rows, 11)[0][:, 1:]) > 0.92


def check_files():
    if comm.rank == 0:
        np.save("rows.npy", ROWS)
        np.savetxt("names.txt", range(len(ROWS)), "n%d")
    comm.barrier()
    found = dibit.join("rows.npy", ids="names.txt", exact=True, comm=comm)
    assert_own(found, np.split(np.arange(len(ROWS)), comm.size)[comm.rank], nearest(ROWS, None, 10))
    assert found.query_names.tolist() == [f"n{row}" for row in found.queries]
    assert found.neighbor_names[:, 3].tolist() == [f"n{row}" for row in found.neighbors[:, 3]]


def check_dedup():
    rows = with_copies(ROWS)
    mine = own(len(rows))
    groups = dibit.dedup(rows[mine], min_similarity=0.99, exact=True, comm=comm)
    np.testing.assert_array_equal(groups.groups, smallest_connected(rows, 0.99)[mine])
    assert comm.allreduce(groups.keep.sum()) == len(ROWS)


def check_an_index():
    asked = own(len(QUERIES))
    with dibit.build(ROWS[own(1000)], "rows.index", comm=comm) as index:
        index.add(ROWS[1000 + own(500)])
        assert_own(index.query(QUERIES[asked], exact=True), asked, nearest(QUERIES, ROWS, 10))
        assert_own(index.query_rows(asked, exact=True), asked, nearest(ROWS, None, 10))
        with pytest.raises(dibit.UsageError, match="negative"):
            index.query_rows([-1 if IS_LAST else 1])


def check_other_communicators():
    half = comm.Split(IS_LAST)
    assert dibit.join(ROWS[: 100 + comm.rank], comm=half).row_count == half.allreduce(100 + comm.rank)
    if IS_LAST:
        assert_exact(dibit.join(QUERIES), *nearest(QUERIES, None, 10))


def check_one_ranks_mistake_fails_all():
    mistakes = [(ROWS[0], {}, "2-D array"), (ROWS * np.nan, {}, "NaN"), (ROWS, {"top": -1}, "top is -1")]
    if comm.size > 1:
        mistakes += [
            (ROWS[:, :5], {}, "differ in type or dimension"),
            (ROWS, {"top": 3}, "differ in their options"),
            ("rows.npy", {}, "differ in their options or paths"),
        ]
    for rows, options, message in mistakes:
        with pytest.raises(dibit.DibitError, match=message) as caught:
            dibit.join(rows if IS_LAST else ROWS, comm=comm, **(options if IS_LAST else {}))
        assert len(set(comm.allgather(repr(caught.value)))) == 1


def check_one_ranks_interrupt_stops_all():
    """The join has many short rounds. The interrupt comes when it has begun."""

    def interrupt():
        wait_until(lambda: os.path.exists("checkpoint"))
        os.kill(os.getpid(), signal.SIGINT)

    queries, rows = np.ones((1_000_000, 32), "i1"), clustered(20000, seed=comm.rank)
    if IS_LAST:
        threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt if IS_LAST else dibit.Stopped):
        dibit.join(queries, rows, exact=True, comm=comm, output="graph.ibin", checkpoint="checkpoint")
    assert not os.path.exists("graph.ibin")


if __name__ == "__main__":
    for name, check in list(globals().items()):
        if name.startswith("check_"):
            check()
            comm.barrier()
            if comm.rank == 0:
                print(name, flush=True)
