"""Parquet and Arrow files, as pyarrow, pandas, Polars and DuckDB write them."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from conftest import unsanitized
from input_cases import Cases

ROWS = np.random.default_rng(1).normal(size=(700, 48)).astype("f4")
NAMES = [f"né {i}" for i in range(700)]
TEXT = ["a document " * 20] * 700


def lists(rows, kind="list"):
    fixed = pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), rows.shape[1])
    return (
        fixed
        if kind == "fixed"
        else fixed.cast((pa.list_ if kind == "list" else pa.large_list)(fixed.type.value_type))
    )


TABLE = pa.table(
    {
        "text": TEXT,
        "meta": [{"a": 1, "b": "x"}] * 700,
        "id": NAMES,
        "n_tokens": range(700),
        "embedding": lists(ROWS),
    }
)


class Tables(Cases):
    def table(self, name, table, expected, options=None, **more):
        """The same table in both formats, in several row groups or batches."""
        pq.write_table(table, self.folder / f"{name}.parquet", row_group_size=300, data_page_size=4096)
        pyarrow.feather.write_feather(table, self.folder / f"{name}.arrow", "uncompressed", chunksize=300)
        self.add(f"{name}.parquet", expected, options, **more)
        self.add(f"{name}.arrow", expected, options, **more)


@pytest.fixture
def cases(tmp_path):
    return Tables(tmp_path)


def test_four_writers_give_the_npy_answer(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)
    (tmp_path / "names.txt").write_text("\n".join(NAMES))
    pq.write_table(TABLE, tmp_path / "pyarrow.parquet")
    pd.DataFrame({"text": TEXT, "embedding": list(ROWS)}, NAMES).to_parquet(tmp_path / "pandas.parquet")
    pl.DataFrame({"id": NAMES, "text": TEXT, "embedding": ROWS}).write_parquet(tmp_path / "polars.parquet")
    duckdb.from_arrow(TABLE).project("id, text, embedding::FLOAT[48] AS embedding").write_parquet(
        str(tmp_path / "duckdb.parquet")
    )
    expected = dibit("join", "rows.npy", "--ids", "names.txt").stdout
    for writer in ["pyarrow", "pandas", "polars", "duckdb"]:
        for ranks in [1, 3]:
            assert dibit("join", f"{writer}.parquet", ranks=ranks).stdout == expected, (writer, ranks)


def test_types_and_layouts(cases):
    for code in ["f2", "f4", "f8", "i1", "u1", "i2", "u4", "i8", "bool"]:
        rows = (abs(ROWS) * 9 if "u" in code else ROWS * 9).astype(code)
        name = rows.dtype.name.replace("bool", "uint8")
        for kind in ["list", "large", "fixed"]:
            cases.table(f"{code}-{kind}", pa.table({"e": lists(rows, kind)}), rows, type=name)
        cases.table(
            f"{code}-wide", pa.table({f"c{i}": column for i, column in enumerate(rows.T)}), rows, type=name
        )
    for name, more in {
        **{codec: {"compression": codec} for codec in ["none", "snappy", "gzip", "zstd", "lz4"]},
        "pages-2": {"data_page_version": "2.0", "compression": "zstd", "write_page_checksum": True},
        "plain": {"use_dictionary": False, "write_statistics": False},
        "split": {"use_dictionary": False, "use_byte_stream_split": ["embedding.list.element"]},
        "old": {"use_compliant_nested_type": False, "version": "1.0"},
    }.items():
        pq.write_table(TABLE, cases.folder / name, data_page_size=2000, write_batch_size=100, **more)
        cases.add(name, ROWS, names=NAMES)
    required = pa.schema([pa.field("v", pa.list_(pa.field("e", pa.float32(), False)), False)])
    cases.table("required", pa.table([lists(ROWS).cast(required[0].type)], schema=required), ROWS)
    for codec in ["lz4", "zstd"]:
        pyarrow.feather.write_feather(TABLE, cases.folder / f"{codec}.feather", codec, chunksize=200)
        cases.add(f"{codec}.feather", ROWS, names=NAMES)
    frame = pl.DataFrame({"id": NAMES, "v": ROWS})
    frame.write_ipc(cases.folder / "polars.ipc", compat_level=pl.CompatLevel.oldest())
    cases.add("polars.ipc", ROWS, names=NAMES)
    frame.write_ipc(cases.folder / "views.ipc", compat_level=pl.CompatLevel.newest())
    cases.add("views.ipc", "CompatLevel.oldest()")
    cases.check()


def test_the_choice_of_columns(cases):
    numbers = [str(i) for i in range(700)]
    cases.table("usual", TABLE, ROWS, names=NAMES, note="the column embedding holds the vectors")
    cases.table("slice", TABLE, ROWS[290:310], {"rows": "290:310"}, names=NAMES[290:310])
    cases.table("numbers", TABLE, ROWS, {"id_column": "n_tokens"}, names=numbers)
    cases.table("nameless", TABLE, ROWS, {"id_column": "none"})
    cases.table("documents", TABLE.drop_columns("id"), ROWS)
    cases.table(
        "category", TABLE.add_column(0, "kind", pa.array(TEXT).dictionary_encode()), ROWS, names=NAMES
    )
    cases.table(
        "unknown", TABLE, "--vector-field v is no column; the file has text, meta", {"vector_field": "v"}
    )
    cases.table("text", TABLE, "the column text does not hold lists", {"vector_field": "text"})
    cases.table("list-names", TABLE, "neither plain strings nor integers", {"id_column": "embedding"})
    two = pa.table({"a": lists(ROWS[:, :3]), "b": lists(ROWS)})
    cases.table("two", two, "2 columns hold lists of numbers; --vector-field")
    cases.table("second", two, ROWS, {"vector_field": "b"})
    cases.table("strings", pa.table({"n": range(700), "embedding": TEXT}), "embedding does not hold lists")
    cases.table("deep", pa.table({"n": [1], "embedding": [[[1.0, 2.0]]]}), "embedding does not hold lists")
    pq.write_table(
        pa.table({"a": pa.StructArray.from_arrays([lists(ROWS)], ["b"])}), cases.folder / "struct.parquet"
    )
    cases.add("struct.parquet", ROWS, {"vector_field": "a.b"})
    wide = pd.DataFrame(ROWS, np.arange(700) ** 2).add_prefix("e")
    cases.table(
        "wide",
        pa.table(wide.assign(item_id=range(700), label=1, title="x")),
        ROWS,
        names=numbers,
        note="label is left out",
    )
    cases.table("year", pa.table(wide.assign(year=1999)), np.c_[ROWS, [1999] * 700], note="year is int64")
    cases.table(
        "turned", pa.table(wide[wide.columns[::-1]].assign(item_id=range(700))), ROWS[:, ::-1], names=numbers
    )
    cases.add(["wide.parquet", "turned.arrow"], np.r_[ROWS, ROWS], names=numbers * 2)
    cases.check()


def test_nulls(cases):
    vectors, expected = ROWS.tolist(), ROWS.copy()
    vectors[0], vectors[299], vectors[300], vectors[400][7] = None, None, [], None
    expected[[0, 299, 300]] = expected[400, 7] = np.nan
    table = pa.table({"id": [None, *NAMES[1:]], "v": pa.array(vectors, pa.list_(pa.float32()))})
    cases.table("floats", table, expected, names=["0", *NAMES[1:]])
    cases.table(
        "wide",
        pa.table({"a": [1.0, None], "b": [2.0, 3.0], "c": [None, 4.0]}),
        [[1, 2, np.nan], [np.nan, 3, 4]],
    )
    small = pa.table({"v": pa.array([[1, 2], None, [3, 4]], pa.list_(pa.int8()))})
    cases.table("bytes", small, "row 1: the vector is null or has a null; --skip-invalid")
    cases.table("skipped", small, [[1, 2], [np.nan] * 2, [3, 4]], {"skip_invalid": 1})
    cases.table("none", small.slice(1, 1), "all the vectors are null")
    # Their values divide evenly among the rows, though no row has that many.
    cases.table(
        "even", pa.table({"v": [None] * 3 + [[1.0, 2.0, 3.0]] * 3}), [[np.nan] * 3] * 3 + [[1, 2, 3]] * 3
    )
    cases.check()


def test_folders(cases):
    for name in ["spark", "hub"]:
        (cases.folder / name).mkdir()
    for number, part in enumerate([TABLE[:250], TABLE[:0], TABLE[250:]]):
        pq.write_table(part, cases.folder / f"spark/part-0000{number}-c000.snappy.parquet", flavor="spark")
        with pa.ipc.new_stream(
            cases.folder / f"hub/data-0000{number}-of-00003.arrow", TABLE.schema
        ) as stream:
            stream.write_table(part, 100)
    for name in ["spark/_SUCCESS", "spark/.part-00000.crc", "hub/state.json", "hub/dataset_info.json"]:
        (cases.folder / name).write_text("{}")
    TABLE.to_pandas().assign(day=np.arange(700) // 60).to_parquet(
        cases.folder / "days", partition_cols=["day"]
    )
    for name in ["spark", "hub", "days"]:
        cases.add(name, ROWS, names=NAMES)
    cases.check()


def test_bad_files(cases):
    cases.table(
        "ragged",
        pa.table({"v": [[1.0, 2.0]] * 500 + [[3.0]] * 2}),
        "row 500: the first row has 2 values, and this has 1",
    )
    cases.table("empty", TABLE[:0], "there are no rows")
    cases.table("words", TABLE.select(["text"]), "no column holds numbers")
    cases.table("whole", TABLE, ROWS, names=NAMES)
    cases.file("cut.parquet", (cases.folder / "whole.parquet").read_bytes()[:-99], "not a whole Parquet file")
    arrow = (cases.folder / "whole.arrow").read_bytes()
    cases.file("cut.arrow", arrow[:-99], "it was cut short")
    cases.file("cut.arrows", arrow[8:200_000], "the file ends in the middle of a batch")

    def alter(name, column):
        pq.write_table(TABLE, cases.folder / name, write_page_checksum=True)
        chunk = pq.read_metadata(cases.folder / name).row_group(0).column(column)
        content = bytearray((cases.folder / name).read_bytes())
        content[chunk.dictionary_page_offset + chunk.total_compressed_size - 3] ^= 1
        return name, bytes(content)

    cases.file(*alter("vectors.parquet", 5), "the column embedding cannot be read")
    cases.file(*alter("other.parquet", 0), ROWS, names=NAMES)
    cases.check()


@unsanitized
def test_large_groups_and_batches_within_the_memory(cases):
    rows = np.tile(ROWS, (270, 1))
    table, small = pa.table({"v": lists(rows, "fixed")}), {"memory": 64 << 20}
    for codec, expected in {
        "uncompressed": rows,
        "lz4": "a compressed batch takes more than half of --memory",
    }.items():
        pyarrow.feather.write_feather(table, cases.folder / f"{codec}.arrow", codec, chunksize=len(rows))
        cases.add(f"{codec}.arrow", expected, small)
    pq.write_table(
        pa.table({f"c{i}": column for i, column in enumerate(rows.T)}), cases.folder / "wide.parquet"
    )
    cases.add("wide.parquet", rows, small)
    cases.check(2)
