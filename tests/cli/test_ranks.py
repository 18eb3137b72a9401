"""Results do not depend on ranks, threads or memory, and ranks share the work."""

import re

import numpy as np
import pytest
from answers import Truth, clustered
from conftest import mpirun, unsanitized

APPROXIMATE = ("--probes", 6, "--depth", 30)


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param(("join", "index", *APPROXIMATE), id="lists"),
        pytest.param(("query", "index", "queries.npy", *APPROXIMATE), id="query", marks=unsanitized),
        pytest.param(
            ("join", "index", "--min-similarity", 0.87, "--no-refine"), id="pairs", marks=unsanitized
        ),
    ],
)
def test_one_index_gives_the_same_bytes_on_any_ranks_and_threads(dibit, tmp_path, arguments):
    rows = clustered(5000)
    rows[::50] = rows[3]
    np.save(tmp_path / "rows.npy", rows)
    np.save(tmp_path / "queries.npy", clustered(400, seed=1))
    dibit("build", "rows.npy", "-o", "index")
    outputs = set()
    for ranks, threads in [(1, 1), (2, 3), (3, 2), (5, 1)]:
        dibit(*arguments, "--threads", threads, "-o", "out.tsv", "--force", ranks=ranks)
        outputs.add((tmp_path / "out.tsv").read_bytes())
    assert len(outputs) == 1 and outputs.pop().count(b"\n") > 4000


def test_the_same_build_twice_gives_the_same_index(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(3000))
    indexes = []
    for name in "ab":
        dibit("build", "rows.npy", "-o", name, ranks=2)
        files = sorted(path for path in (tmp_path / name).rglob("*") if path.is_file())
        indexes.append([path.read_bytes() for path in files])
    assert indexes[0] == indexes[1] and len(indexes[0]) > 1


@pytest.mark.slow
@pytest.mark.skipif(mpirun() == ("mpirun",), reason="MPICH's ranks never yield their cores")
def test_64_ranks_finish_a_small_join(search):
    rows = clustered(2000)
    run = search("join", rows, "--probes", 16, "--depth", 100, ranks=64)
    assert run.report["ranks"] == 64 and not run.report["exact"]
    assert Truth("cosine", rows).list_recall(run.found) > 0.95


def test_nodes_share_the_pairs_and_the_rows(search, monkeypatch):
    """Within a node, whichever rank is free takes the next bucket, so its count follows the scheduler."""
    monkeypatch.setenv("DIBIT_RANKS_PER_NODE", "1")
    rows = clustered(30000, clusters=10)
    reports = [search("join", rows, *APPROXIMATE, ranks=ranks).report for ranks in (2, 8)]
    # A node's buckets are a fixed run, and each of the 8 has only a few.
    for report, most in zip(reports, (1.25, 1.75), strict=True):
        assert report["most_pairs_scored"] <= most * report["pairs_scored"] / report["ranks"]
    assert reports[1]["shard_bytes"] < 0.4 * reports[0]["shard_bytes"]


@unsanitized
def test_the_least_cap_named_works_by_spilling_and_changes_no_byte(dibit, search, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(60000, 256))
    (tmp_path / "scratch").mkdir()
    dibit("build", "rows.npy", "-o", "index", ranks=2)
    join = ("join", "index", *APPROXIMATE, "--scratch", "scratch", "--threads", 1)
    refusal = dibit(*join, "--memory", "8M", "-o", "refused.npy", ranks=2, status=1).stderr
    least = re.findall(r"--memory (\d+[MG])", refusal)[-1]
    roomy, tight = search(*join, ranks=2), search(*join, "--memory", least, ranks=2)
    assert roomy.report["spilled_bytes"] == 0 < tight.report["spilled_bytes"]
    assert tight.report["peak_memory"] <= 1.1 * tight.report["memory_cap"]
    assert tight.found.tobytes() == roomy.found.tobytes()
    assert not any((tmp_path / "scratch").iterdir()) and not list(tmp_path.glob("refused*"))
