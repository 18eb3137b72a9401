"""Ghost rows: copies at the owners of hash buckets, and in a second cell."""

import re

import numpy as np
import pytest
from answers import Truth, clustered, smooth

ROWS = clustered(3000)
ROWS[::100] = ROWS[3]
FEW_TABLES = ("--tables", "uniform", "--hashes", 4, "--num-tables", 3)


def phases(report):
    return {phase["name"]: phase for phase in report["phases"]}


@pytest.mark.parametrize(
    "flags",
    [
        pytest.param(("--no-refine", "--probes", 3), id="estimates"),
        pytest.param(("--probes", 7, "--depth", 20, "--metric", "l2"), id="more probes"),
        pytest.param(("--probes", 3, "--min-similarity", 0.9), id="pairs"),
        pytest.param(
            ("--probes", 3, "--depth", 20, "--labels", "labels.txt", "--match", "other"), id="labels"
        ),
    ],
)
def test_the_owners_of_buckets_give_the_bytes_of_one_rank(search, tmp_path, flags):
    np.savetxt(tmp_path / "labels.txt", np.arange(len(ROWS)) % 3, "%d")
    alone, dealt = (search("join", ROWS, *FEW_TABLES, *flags, ranks=ranks) for ranks in (1, 5))
    assert dealt.report["shard_bytes"] * 5 > 1.3 * alone.report["shard_bytes"], "no row was copied"
    assert alone.found.tobytes() == dealt.found.tobytes() and (alone.found["neighbor"] >= 0).sum() > 2000


def test_the_traffic_of_hash_tables_stops_growing_with_the_ranks(search):
    runs = [search("join", ROWS, *FEW_TABLES, "--no-refine", "--probes", 3, ranks=ranks) for ranks in (4, 12)]
    few, many = (phases(run.report)["search"]["bytes_sent"] for run in runs)
    assert many < 2 * few, "sending every query to every rank takes 3.7 times as much"


@pytest.mark.slow
def test_a_large_batch_gives_rows_a_second_cell(dibit, search, tmp_path):
    rows, queries = np.split(smooth(80000, 128, inner=28), [30000])
    rows[:40] = rows[40]
    queries[0] = rows[40]
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "-o", "index")
    small = search("query", "index", queries[:1500])
    large = search("query", "index", queries)
    assert "recode" in phases(large.report) and "recode" not in phases(small.report)
    assert large.report["pairs_scored"] / len(queries) < 0.85 * small.report["pairs_scored"] / 1500
    recall = Truth("cosine", rows, queries, sample=np.arange(1000)).list_recall(large.found)
    assert recall > 0.94 and recall == pytest.approx(large.report["recall"], abs=0.02)
    assert large.found["neighbor"][0].tolist() == list(range(10))

    refusal = dibit(
        "query", "index", "argument2.npy", "--memory", "8M", "-o", "no.npy", ranks=3, status=1
    ).stderr
    capped = search(
        "query", "index", queries, "--memory", re.findall(r"--memory (\d+M)", refusal)[-1], ranks=3
    )
    assert capped.found.tobytes() == large.found.tobytes()


def test_a_cap_with_no_room_for_second_cells_still_searches(dibit, search, tmp_path):
    rows, queries = np.split(smooth(11000, 128, inner=8), [9000])
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "--cells", 9000, "-o", "index")  # refitting these would take 14 MiB
    refusal = dibit("query", "index", "rows.npy", "--memory", "8M", "-o", "no.npy", status=1).stderr
    named = int(re.findall(r"--memory (\d+)M", refusal)[-1])
    run = search("query", "index", queries, "--memory", f"{named - 12}M")
    assert Truth("cosine", rows, queries).list_recall(run.found) > 0.93 and "recode" not in phases(run.report)
