"""Ordinary files that invite a wrong reading give the numbers that were meant, a warning, or a refusal."""

import fcntl
import gzip
import os
import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from conftest import command
from input_cases import Cases
from input_files import bins, csr, lines, vecs

ROWS = np.random.default_rng(1).normal(size=(30, 8)).astype("f4")
FRAME = pd.DataFrame(ROWS)
NAMED = FRAME.add_prefix("e")
SPARSE = scipy.sparse.random(30, 50, 0.1, "csr", "f4", random_state=1)
CELLS = [f"cell {i}é" for i in range(30)]


@pytest.fixture
def cases(tmp_path):
    return Cases(tmp_path)


def test_matrix_market(cases):
    square = np.round(ROWS[:8] * 10)
    matrices = {"general": ROWS, "symmetric": square + square.T, "skew-symmetric": square - square.T}
    for symmetry, matrix in matrices.items():
        forms = {
            "array": matrix,
            "csr": scipy.sparse.csr_matrix(matrix),
            "csc": scipy.sparse.csc_matrix(matrix),
        }
        for form, stored in forms.items():
            for field in (
                ["real"]
                + ["integer"] * (symmetry != "general")
                + ["pattern"] * (form != "array" and "skew" not in symmetry)
            ):
                name = f"{symmetry}-{form}-{field}.mtx"
                scipy.io.mmwrite(cases.folder / name, stored, field=field, symmetry=symmetry, precision=9)
                cases.add(
                    name,
                    matrix != 0 if field == "pattern" else matrix,
                    note="",
                    type="float32" if form == "array" else "sparse",
                )
    scipy.io.mmwrite(cases.folder / "a.mtx", SPARSE, comment="a comment\n" * 300, precision=9)
    text = (cases.folder / "a.mtx").read_text()
    for name, content in {
        "a.txt": text,
        "a.csv": text,
        "a.mtx.gz": gzip.compress(text.encode()),
        "wide.mtx": text.replace("\n", "\r\n").encode("utf-16"),
    }.items():
        cases.file(name, content, SPARSE)
    cases.add("a.mtx", SPARSE[3:20], {"rows": "3:20"})
    cases.add("general-array-real.mtx", ROWS[:4], {"rows": "0:4"})
    cases.add("a.mtx", "--format mtx", {"format": "text"})
    banner = "%%MatrixMarket matrix coordinate real general\n"
    cases.file("repeats.mtx", banner + "3 2 3\n3 1 1.5\n1 2 4\n3 1 2\n", [[0, 4], [0, 0], [3.5, 0]])
    cases.file("cut.mtx", banner + "2 2 2\n1 1 1\n", "promises 2 entries, but the file holds 1")
    cases.file("more.mtx", banner + "2 2 1\n1 1 1\n2 2 1\n", "line 4: the header promises 1 entries")
    cases.file("zero.mtx", banner + "2 2 1\n0 1 1\n", "line 3: row 0, column 1 is outside the 2 by 2")
    cases.file("comma.mtx", banner + "2 2 1\n1 1 1,5\n", "line 3: '1 1 1,5' is not")
    cases.file("claim.mtx", banner + f"{10**13} 2 1\n1 1 1\n", "far more than the file can hold")
    cases.file("complex.mtx", banner.replace("real", "complex") + "1 1 1\n1 1 1 2\n", "complex")
    cases.file("both.mtx", banner.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both sides")
    cases.check()


def test_lists_in_cells(cases):
    values = [", ".join(map(str, row)) for row in ROWS]
    spellings = {
        "scalars": ["[" + ", ".join(f"np.float32({v!s})" for v in row) + "]" for row in ROWS],
        "nested": [f"[[{v}]]" for v in values],
        "tensor": [f"tensor([{v}])" for v in values],
        "device": [f"tensor([[{v}]], device='cuda:0',\n   grad_fn=<MeanBackward1>)" for v in values],
        "array": [np.array_repr(row, precision=12) for row in ROWS],
        "strings": [str(list(map(str, row))) for row in ROWS],
        "r": [f"c({v})" for v in values],
    }

    def table(cells, heading="embedding"):
        return pd.DataFrame({"text": CELLS, "n_tokens": range(50, 20, -1), heading: cells}).to_csv()

    for name, cells in spellings.items():
        cases.file(name + ".csv", table(cells, "e"), ROWS, names=CELLS)
        cases.add(name + ".csv", ROWS, {"vector_field": "e"}, names=CELLS)
    for name in ["nested", "tensor"]:
        flat = pd.DataFrame({"n": range(50, 80), "text": CELLS, "m": 7, "e": spellings[name]})
        cases.file(f"flat-{name}.csv", flat.to_csv(index=False), ROWS, names=CELLS)
    elided = [np.array2string(row, threshold=4) for row in ROWS]
    cases.file("elided.csv", table(elided, "e"), "column 4 (e): the lists were printed with '...'")
    cases.add("elided.csv", "printed with '...'", {"vector_field": "e"})
    cases.file("late.csv", table(spellings["nested"][:-1] + elided[-1:]), "line 31: column 4: the lists were")
    cases.file("unknown.csv", table([f"Vec([{v}])" for v in values], "e"), "column 4 (e) holds no lists")
    cases.file("matrix.csv", table([str(row.reshape(2, 4).tolist()) for row in ROWS], "e"), "holds no lists")
    cases.file("base64.csv", table(["AACAPwAAAEA="] * 30), "column 4 (embedding) holds no lists")
    cases.add("nested.csv", "column 3 (n_tokens) holds no lists", {"vector_field": "n_tokens"})
    cases.file("plain.csv", NAMED.to_csv(index=False), "column 2 (e1) holds no lists", {"vector_field": "e1"})
    cases.add("plain.csv", ROWS, {"vector_field": "v"}, note="no column for --vector-field v")
    cases.check()


def test_ids_and_blank_names(cases):
    ids = [str(i) for i in np.random.default_rng(2).integers(-(2**62), 2**62, 30)]
    for heading in ["item_id", "userId", "Doc ID", "id_item"]:
        frame = NAMED.set_axis(ids).rename_axis(heading)
        cases.file(f"{heading}.csv", frame.to_csv(), ROWS, names=ids, note="names the rows")
    cases.file(
        "two.csv", frame.assign(shop_id=7).to_csv(), ROWS, names=ids, note="(shop_id) is taken as an id"
    )
    cases.file("titled.csv", frame.assign(title=CELLS).to_csv(), ROWS, names=CELLS, note="taken as an id")
    cases.file("inside.csv", frame.assign(shop_id=7, e8=0.5).to_csv(), "column 10 holds ids")
    units = frame.to_csv().replace("\n", "\n" + ",mm" * 8 + "\n", 1)
    cases.file("units.csv", units, ROWS, names=ids)
    cases.file("grid.csv", "grid,valid\n1.5,2.5\n", [[1.5, 2.5]], note="")
    cases.file(
        "year.csv",
        NAMED.assign(year=1999).to_csv(index=False),
        np.c_[ROWS, [1999] * 30],
        note="(year) holds whole numbers",
    )
    cases.file(
        "price.csv",
        NAMED.assign(price=0.5).to_csv(index=False),
        np.c_[ROWS, [0.5] * 30],
        note="(price) is headed unlike",
    )

    blanks = [name if i % 7 else None for i, name in enumerate(CELLS)]
    numbered = [name or str(i) for i, name in enumerate(blanks)]
    cases.file(
        "blank.csv",
        NAMED.assign(name=blanks).to_csv(index=False),
        ROWS,
        names=numbered,
        note="called by their number (5 in all)",
    )
    cases.add("blank.csv", ROWS[5:9], {"rows": "5:9"}, names=[*CELLS[5:7], "2", CELLS[8]])
    cases.add(["blank.csv"] * 2, np.r_[ROWS, ROWS], names=[n or str(i) for i, n in enumerate(blanks * 2)])
    records = pd.DataFrame({"id": blanks, "v": ROWS.tolist()}).to_json(
        orient="records", lines=True, double_precision=15
    )
    cases.file("blank.jsonl", records, ROWS, names=numbered)
    cases.check()


def test_shards_of_one_table(cases):
    def shards(name, *contents):
        (cases.folder / name).mkdir()
        for number, content in enumerate(contents):
            (cases.folder / name / f"part-{number}.csv").write_text(content)
        return name

    first, turned = NAMED[:10].to_csv(index=False), NAMED[NAMED.columns[np.roll(range(8), 3)]]
    cases.add(shards("turned", first, turned[10:20].to_csv(index=False), turned[20:].to_csv()), ROWS)
    cases.add(
        shards("renamed", first, FRAME[10:].add_prefix("x").to_csv(index=False)), ROWS, note="other headings"
    )
    shifted = NAMED[10:].set_axis([f"e{i + 1}" for i in range(8)], axis=1)
    cases.add(shards("shifted", first, shifted.to_csv(index=False)), "in other columns, and lacks others")
    for name, frame in {"counted": FRAME, "wholes": (FRAME * 9).astype(int)}.items():
        cases.add(
            shards(name, *[frame[a:b].to_csv(header=False) for a, b in [(0, 9), (9, 29), (29, 30)]]),
            frame.to_numpy(),
        )
    for name, frame in {"numbered": FRAME, "headed": NAMED}.items():
        for index in [False, True]:
            twice = frame[:15].to_csv(index=index) + frame[15:].to_csv(index=index)
            cases.file(f"{name}-{index}.csv", twice, ROWS, note="repeat the header are skipped (1 in all)")
    cases.check()


def save_anndata(path, matrix):
    with h5py.File(path, "w") as file:
        file.attrs["encoding-type"] = "anndata"
        if scipy.sparse.issparse(matrix):
            group = file.create_group("X")
            group.attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": matrix.shape})
            for name in ["data", "indices", "indptr"]:
                group.create_dataset(name, data=getattr(matrix, name), compression="gzip")
        else:
            file["X"] = matrix
        file["obsm/spatial"] = ROWS[:, :2]
        file["obs/barcode"] = CELLS
        file["obs/short"] = np.array([b"ab", b"c"] * 15)
        file["obs"].attrs["_index"] = "barcode"


def test_hdf5(cases):
    for name, matrix in {"csr": SPARSE, "csc": SPARSE.tocsc().astype("f8"), "dense": ROWS}.items():
        save_anndata(cases.folder / f"{name}.h5ad", matrix)
        expected = ROWS if name == "dense" else SPARSE
        cases.add(f"{name}.h5ad", expected, names=CELLS, note="the dataset X")
        cases.add(f"{name}.h5ad", expected[4:9], {"rows": "4:9"}, names=CELLS[4:9])
        cases.add(f"{name}.h5ad", expected, {"id_column": "none"})
    cases.add("csr.h5ad:obsm/spatial", ROWS[:, :2])
    cases.add("csr.h5ad:obsm/spatial", ROWS[:, :2], {"id_column": "short"}, names=["ab", "c"] * 15)
    cases.add("csr.h5ad", "no column of obs", {"id_column": "other"})
    cases.add("csr.h5ad:Y", "the file has X, obsm/spatial")
    for array, place, error in [
        ("indices", -1, "column 9999 is outside"),
        ("indptr", 20, "row 19: indptr does not rise"),
    ]:
        save_anndata(cases.folder / f"{array}.h5ad", SPARSE)
        with h5py.File(cases.folder / f"{array}.h5ad", "r+") as file:
            file["X"][array][place] = 9999
        cases.add(f"{array}.h5ad", error)

    with h5py.File(cases.folder / "bits.h5", "w") as file:
        file["train"] = ROWS > 0
        file.create_dataset("packed", data=ROWS > 0, compression="gzip")
    cases.add("bits.h5", ROWS > 0, type="uint8", note="the dataset train")
    cases.add("bits.h5:packed", ROWS > 0, type="uint8")

    # A later version in the dataset's header is how a newer library's file looks to this one.
    with h5py.File(cases.folder / "newer.h5", "w") as file:
        place = h5py.h5o.get_info(file.create_dataset("rows", data=ROWS).id).addr
    content = bytearray((cases.folder / "newer.h5").read_bytes())
    content[place] = 9
    cases.file("newer.h5", bytes(content), "bad object header version number; a newer HDF5")
    cases.add("newer.h5:rows", "bad object header version number")
    cases.check()


def test_a_locked_hdf5_file_is_called_so(dibit, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(train=ROWS, neighbors=np.zeros((3, 2), int))
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    with (tmp_path / "a.h5").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "unable to lock file" in dibit("eval", "a.h5", "a.h5", status=1, env=environment).stderr
        assert "open for writing" in dibit("info", "a.h5", "-q", env=environment).stderr


def test_misnamed_files(cases):
    rows = np.c_[np.zeros(30, "f4"), ROWS]
    small = (rows * 9).astype("i1")
    cases.file("vecs.fbin", vecs(rows), "not fbin, but fits fvecs or ivecs; give that as --format")
    cases.add("vecs.fbin", rows, {"format": "fvecs"})
    cases.file("bin.fvecs", bins(rows), "fits fbin or ibin")
    cases.file("bytes.fvecs", vecs(small), "fits bvecs")
    cases.file("floats.bvecs", vecs(rows), "fits fvecs")
    cases.file("floats.u8bin", bins(rows), "fits fbin")
    cases.file("bytes.fbin", bins(small), "its size fits --format u8bin or i8bin")
    cases.file("sparse.fbin", csr(SPARSE), "fits csr")
    cases.file("bin.csr", bins(rows), "fits fbin")
    cases.file("base.bin", bins(rows), "fits fbin")
    cases.file("floats.ivecs", vecs(rows), rows.view("i4"), note="--format fvecs")
    wholes = abs(small).astype("i4")
    cases.file("wholes.fbin", bins(wholes), wholes.view("f4"), note="--format ibin")
    cases.check()


def test_quiet_keeps_the_assumptions_that_change_the_answer(dibit, tmp_path):
    NAMED.assign(label=1).to_csv(tmp_path / "label.csv", index=False)
    NAMED.set_axis(CELLS).to_csv(tmp_path / "names.csv")
    assert "warning: label.csv: column 9 (label)" in dibit("info", "label.csv", "-q").stderr
    assert dibit("info", "names.csv", "-q").stderr == ""


def test_a_flag_that_no_input_obeys_is_refused(dibit, tmp_path):
    np.save(tmp_path / "a.npy", ROWS)
    NAMED.to_csv(tmp_path / "a.csv")
    pd.DataFrame({"a": ROWS.tolist(), "b": ROWS.tolist()}).to_json(
        tmp_path / "q.jsonl", orient="records", lines=True
    )
    for flag in [["--vector-field", "b"], ["--id-column", "b"], ["--header"], ["--one-based"]]:
        assert f"{flag[0]}" in dibit("join", "a.npy", *flag, status=2).stderr
    assert "no input has" in dibit("query", "a.npy", "a.csv", "--vector-field", "b", status=2, ranks=3).stderr
    plain = dibit("query", "a.npy", "a.npy").stdout
    assert dibit("query", "a.npy", "q.jsonl", "--vector-field", "b").stdout == plain


def test_two_sides_need_their_columns_in_one_order(dibit, tmp_path):
    NAMED.to_csv(tmp_path / "a.csv")
    NAMED[NAMED.columns[::-1]].to_csv(tmp_path / "b.csv")
    assert "in another order" in dibit("query", "a.csv", "b.csv", status=1, ranks=2).stderr
    assert "in another order" in dibit("join", "a.csv", "--with", "b.csv", status=1).stderr
    assert dibit("query", "a.csv", "a.csv", "--top", 1).stdout.splitlines()[2].startswith("1\t1\t")


def test_an_output_never_replaces_an_input(dibit, tmp_path):
    (tmp_path / "parts").mkdir()
    np.save(tmp_path / "parts/a.npy", ROWS)
    (tmp_path / "soft.npy").symlink_to("parts/a.npy")
    os.link(tmp_path / "parts/a.npy", tmp_path / "hard.npy")
    (tmp_path / "list.txt").write_text("parts/a.npy\n")
    (tmp_path / "names.txt").write_text("\n".join(CELLS))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rows"] = ROWS
    dibit("build", "parts", "-o", "index")
    np.save(tmp_path / "index/b.npy", ROWS)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for line in [
        "join parts/a.npy -o ./parts/../parts/a.npy",
        "join soft.npy -o parts/a.npy",
        "dedup parts --min-similarity 0.9 -o hard.npy",
        "join a.h5:rows --with @list.txt -o list.txt",
        "query index a.h5:rows -o a.h5",
        "join parts --ids names.txt -o names.txt",
        "estimate a.h5 parts -o soft.npy",
        "join index -o index/manifest",
        "build index/b.npy -o index",
        "join parts -o out.tsv --report hard.npy",
    ]:
        ranks = 3 if line.startswith("dedup") else 1
        assert "would replace" in dibit(*line.split(), "--force", status=2, ranks=ranks).stderr, line
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    (tmp_path / "index/b.npy").unlink()
    dibit("build", "index", "-o", "index", "--force")


def test_a_dash_is_standard_input(dibit, tmp_path):
    np.save(tmp_path / "a.npy", ROWS)
    expected = dibit("join", "a.npy").stdout
    assert dibit("join", "-", input=lines(ROWS)).stdout == expected
    done = dibit("join", "-", input=lines(ROWS), ranks=3)
    assert done.stdout == expected and "a path is safer" in done.stderr
    assert dibit("join", "@-", input="a.npy\n").stdout == expected
    assert "standard input: line 2" in dibit("info", "-", input="1,2\n3\n4,5\n", status=1).stderr
    for more, status, output in [([], 0, expected), (["-o", "a.npy", "--force"], 2, "")]:
        with (tmp_path / "a.npy").open() as rows:
            done = subprocess.run(
                command("join", "-", *more), cwd=tmp_path, stdin=rows, capture_output=True, text=True
            )
        assert (done.returncode, done.stdout) == (status, output)
