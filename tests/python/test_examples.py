"""Runs each page's ```python blocks, in order, in a folder of sample files, and the example program."""

import os
import re
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cli.samples import write_samples
from conftest import ROOT, command
from reference import run, run_python, smallest_connected, with_copies
from running import clustered, started, wait_until


def script_of(page):
    return "".join(re.findall(r"^```python\n(.*?)^```$", page.read_text(), re.M | re.S))


@pytest.mark.parametrize(
    "page",
    list(filter(script_of, [ROOT / "README.md", ROOT / "docs" / "python.md"])),
    ids=lambda page: page.name,
)
def test_the_lines_run(page, tmp_path):
    write_samples(tmp_path)
    with started(command("query", "data.npy", "--socket", "dibit.sock"), tmp_path) as server:
        wait_until(lambda: (tmp_path / "dibit.sock").exists() or server.poll() is not None)
        environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
        done = run_python(script_of(page) + "print('the end')", cwd=tmp_path, env=environment)
    assert done.stdout.endswith("the end\n")


def test_a_folder_of_parquet_is_deduplicated(tmp_path):
    rows = with_copies(clustered(900))
    table = pa.table({"text": [f"text {row}" for row in range(len(rows))], "embedding": list(rows)})
    (tmp_path / "all" / "later").mkdir(parents=True)
    pq.write_table(table[:500], tmp_path / "all" / "first.parquet", row_group_size=200)
    pq.write_table(table[500:], tmp_path / "all" / "later" / "second.parquet", compression="zstd")
    example = ROOT / "docs" / "examples" / "dedup_parquet.py"
    done = run(sys.executable, example, "all", "distinct", "--min-similarity", "0.99", cwd=tmp_path)
    assert done.stdout == "kept 900 of 1200 rows\n"
    expected = table.take(np.unique(smallest_connected(rows, 0.99)))
    assert pq.read_table(tmp_path / "distinct").to_pydict() == expected.to_pydict()
