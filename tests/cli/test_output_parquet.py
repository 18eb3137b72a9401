"""Parquet output holds what the TSV does, for pyarrow, pandas, Polars and DuckDB."""

import io
import json
import signal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from conftest import command
from running import clustered, has_saved, started, wait_until

ROWS = clustered(300, 8)
READERS = [
    lambda path: pq.read_table(path).to_pandas(),
    pd.read_parquet,
    lambda path: pl.read_parquet(path).to_pandas(),
    lambda path: duckdb.read_parquet(str(path)).df(),
]


def assert_holds(path, text):
    kinds = {"score": "f4", "stderr": "f4", "keep": bool}
    expected = pd.read_csv(io.StringIO(text), sep="\t", dtype=kinds, float_precision="round_trip")
    for read in READERS:
        pd.testing.assert_frame_equal(
            read(path), expected, check_exact=True, check_dtype=len(expected) > 0, check_index_type=False
        )


@pytest.mark.parametrize(
    "line, ranks",
    [
        ("join rows.npy", 1),
        ("query rows.npy rows.npy --ids names.txt --top 3", 3),
        ("join rows.npy --min-similarity 0.9 --ids names.txt", 3),
        ("join rows.npy --min-similarity 0.99999", 1),
        ("dedup rows.npy --min-similarity 0.9", 3),
        ("dedup rows.npy --min-similarity 0.9 --ids names.txt", 1),
        ("estimate rows.npy rows.npy", 1),
    ],
)
def test_it_holds_what_the_tsv_does(dibit, tmp_path, line, ranks):
    np.save(tmp_path / "rows.npy", ROWS)
    (tmp_path / "names.txt").write_text("".join(f"né {i}\n" for i in range(300)))
    dibit(*line.split(), "-o", "out.parquet", ranks=ranks)
    assert_holds(tmp_path / "out.parquet", dibit(*line.split()).stdout)


def test_names_become_utf8_and_eval_reads_them(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", ROWS[:3])
    (tmp_path / "latin.txt").write_bytes(b"\xe9t\xe9\nb\nc\n")
    dibit("join", "rows.npy", "--ids", "latin.txt", "-o", "out.parquet")
    found = pd.read_parquet(tmp_path / "out.parquet")
    assert set(found["query"]) == {"\ufffdt\ufffd", "b", "c"}
    found[:3].to_csv(tmp_path / "half.csv")
    found.to_parquet(tmp_path / "pandas.parquet")
    for truth in ["out.parquet", "pandas.parquet"]:
        report = json.loads(dibit("eval", "half.csv", truth, "--json").stdout)
        assert (report["recall"], report["score_error"]) == (0.5, 0)
    assert (
        "needs -o FILE" in dibit("join", "rows.npy", "--output-format", "parquet", status=2, ranks=2).stderr
    )


@pytest.mark.slow
def test_a_resumed_run_lists_the_row_groups_of_the_first(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(30_000))
    line = ["join", "rows.npy", "--exact", "--memory", "64M", "--threads", 1]
    saving = [*line, "-o", "out.parquet", "--checkpoint", "saved", "--checkpoint-every", 0.01]
    with started(command(*saving), tmp_path) as job:
        wait_until(lambda: has_saved(tmp_path / "saved"))
        job.send_signal(signal.SIGUSR1)
        assert job.wait(90) == 75
    assert next(tmp_path.glob("out.parquet.partial-*")).stat().st_size > 1000
    dibit(*saving, ranks=3)
    assert pq.read_metadata(tmp_path / "out.parquet").num_row_groups > 15
    assert_holds(tmp_path / "out.parquet", dibit(*line).stdout)
