"""Every kind of rows gives the answer of the plain array, and is copied only where it must be."""

from pathlib import Path

import dibit
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference import assert_exact, nearest
from running import clustered
from scipy import sparse

# Whole numbers, which every type holds exactly.
ROWS = np.clip(np.round(20 * clustered(200, 12)), 0, 127).astype(np.float32)
TRUTH = nearest(ROWS, None, 5)
LISTS = ROWS.tolist()
COLUMNS = {f"x{i}": column for i, column in enumerate(ROWS.T)}
NAMES = [f"row {row}" for row in range(len(ROWS))]
TYPES = ["f2", "f4", "f8", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"]


def fixed_lists(rows):
    return pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])


def scrambled():
    """CSR with each row's entries backwards, and each given as two halves."""
    columns = np.tile(np.arange(12)[::-1], 2)
    values = (ROWS[:, columns] / 2).ravel()
    return sparse.csr_array((values, np.tile(columns, len(ROWS)), 24 * np.arange(len(ROWS) + 1)))


KINDS = {
    **{kind: ROWS.astype(kind) for kind in [*TYPES, ">f4", "longdouble"]},
    "fortran": np.asfortranarray(ROWS),
    "strided": np.repeat(ROWS, 2, axis=1)[:, ::2],
    "unaligned": np.frombuffer(b"." + ROWS.tobytes(), np.float32, offset=1).reshape(ROWS.shape),
    "lists": LISTS,
    "csr": sparse.csr_array(ROWS),
    "csc matrix": sparse.csc_matrix(ROWS.astype(int)),
    "coo": sparse.coo_array(ROWS),
    "scrambled": scrambled(),
    "pandas coordinates": pd.DataFrame(COLUMNS, index=NAMES),
    "pandas vectors": pd.DataFrame({"name": NAMES, "vector": list(ROWS)}),
    "pandas series": pd.Series(LISTS),
    "pandas of arrow": pa.table({"name": NAMES, "v": LISTS}).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow lists": pa.array(LISTS),
    "arrow large lists": pa.array(LISTS, pa.large_list(pa.int8())),
    "arrow halves": fixed_lists(ROWS.astype("f2")),
    "arrow slice": pa.array([[1.0], *LISTS, [2.0]])[1:-1],
    "arrow chunks": pa.chunked_array([fixed_lists(ROWS)[:70], fixed_lists(ROWS)[70:]]),
    "arrow tensors": pa.FixedShapeTensorArray.from_numpy_ndarray(ROWS),
    "arrow table": pa.table({"name": NAMES, "tags": [["a"]] * len(ROWS), "vector": LISTS}),
    "arrow batch": pa.record_batch(COLUMNS),
    "polars frame": pl.DataFrame({"name": NAMES, "vector": ROWS}),
    "polars series": pl.Series(LISTS),
}


@pytest.mark.parametrize("kind", KINDS)
def test_rows_in_memory(kind):
    assert_exact(dibit.join(KINDS[kind], top=5, exact=True), *TRUTH)


def test_the_callers_matrix_is_left_as_it_is():
    matrix = scrambled()
    dibit.join(matrix)
    np.testing.assert_array_equal(matrix.indices, scrambled().indices)


def test_booleans():
    bits = ROWS > 5
    np.testing.assert_allclose(
        dibit.join(bits, metric="l2").scores, nearest(bits, None, 10, "l2")[1], rtol=1e-5
    )


def test_paths(tmp_path):
    np.save(tmp_path / "a.npy", ROWS[:90])
    np.save(tmp_path / "b.npy", ROWS[90:])
    for paths in (tmp_path, str(tmp_path), [tmp_path / "a.npy", bytes(tmp_path / "b.npy")]):
        assert_exact(dibit.join(paths, top=5, exact=True), *TRUTH)


@pytest.mark.parametrize(
    "view",
    [
        lambda rows: rows,
        pd.DataFrame,
        fixed_lists,
        lambda rows: pa.table({"name": NAMES, "vector": fixed_lists(rows)}),
        lambda rows: pa.ListArray.from_arrays(12 * np.arange(len(rows) + 1), rows.ravel()),
    ],
)
@pytest.mark.parametrize("kind", ["f2", "f4", "f8", "u1"])
def test_no_copy_is_made(view, kind):
    """An index reads its rows at its first search, so it sees a change made before that."""
    rows = np.ones(ROWS.shape, kind)
    index = dibit.Index(pd.DataFrame(rows, copy=False) if view is pd.DataFrame else view(rows))
    rows[:] = ROWS
    assert_exact(index.query_rows(range(len(ROWS)), top=5, exact=True), *TRUTH)


@pytest.mark.parametrize(
    "rows",
    [
        pa.array([*LISTS, None]),
        pa.array([*LISTS, None], pa.list_(pa.int8(), 12)),
        pa.array([*LISTS, [None] + [1] * 11], pa.list_(pa.uint8())),
        pa.table({name: [*column, None] for name, column in COLUMNS.items()}),
        pd.DataFrame({"vector": [*LISTS, None]}),
        np.ma.masked_equal([*LISTS, [-1] + [1] * 11], -1),
    ],
)
def test_a_null_is_an_invalid_row(rows):
    with pytest.raises(dibit.DibitError, match="row 200"):
        dibit.join(rows)
    with pytest.warns(dibit.DibitWarning, match="1 invalid row"):
        found = dibit.join(rows, top=5, exact=True, skip_invalid=True)
    np.testing.assert_allclose(found.scores[:-1], TRUTH[1], atol=1e-5)
    assert found.counts[-1] == 0


@pytest.mark.parametrize("table", [pa.table, pd.DataFrame, pl.DataFrame])
def test_the_column_is_chosen_by_name(table):
    rows = table({"name": NAMES, "other": LISTS[::-1], "vector": LISTS})
    assert_exact(dibit.join(rows, vector_field="vector", top=5, exact=True), *TRUTH)
    for field, message in [(None, "choose one with vector_field"), ("name", "no vectors"), ("v", "missing")]:
        with pytest.raises(dibit.UsageError, match=message):
            dibit.join(rows, vector_field=field)


@pytest.mark.parametrize(
    "rows, message",
    [
        (None, "are a NoneType"),
        ({"a": 1}, "are a dict"),
        (ROWS[0], r"shape \(12,\)"),
        (ROWS[np.newaxis], "must be a 2-D array"),
        (ROWS[:0], "no rows"),
        (ROWS[:, :0], "dimension is 0"),
        (ROWS * 1j, "complex"),
        (sparse.csr_array(ROWS * 1j), "complex"),
        (ROWS.astype(str), "real numbers"),
        ([[1, 2], [3]], "not a table of numbers"),
        ([Path("a"), 3], "not a table of numbers"),
        (pd.DataFrame({"name": NAMES, **COLUMNS}), "not a table of numbers"),
        (pa.array([[1, 2], [3]]), "lengths differ"),
        (pa.array([None], pa.list_(pa.int8())), "null"),
        (pa.chunked_array([], pa.list_(pa.int8())), "no rows"),
        (pa.array(NAMES), "lists of numbers"),
        (pa.table({"name": NAMES, **COLUMNS}), r"\['name'\] are not coordinates"),
    ],
)
def test_what_is_not_rows_is_refused(rows, message):
    with pytest.raises(dibit.DibitError, match=message):
        dibit.join(rows)
