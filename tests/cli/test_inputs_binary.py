"""Binary files and sets of files give exactly their rows, or one error, at any rank count."""

import gzip
import io
import struct

import h5py
import numpy as np
import pytest
from input_cases import Cases
from input_files import bins, csr, idx, lines, save_every_format, vecs
from scipy.sparse import csr_matrix

ROWS = np.random.default_rng(1).normal(size=(10, 6)).astype("f4")
COSINE, L2 = 1, 2


@pytest.fixture
def cases(tmp_path):
    return Cases(tmp_path)


def npy(array, version=None):
    file = io.BytesIO()
    np.lib.format.write_array(file, array, version)
    return file.getvalue()


def npy_with(header):
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header.encode() + ROWS.tobytes()


def test_every_format_gives_the_same_rows(cases):
    rows = np.random.default_rng(2).integers(0, 128, size=(700, 33))
    for path in save_every_format(cases.folder, rows):
        is_named = path.startswith(("a.vec", "a.glove", "lists"))
        names = [str(i) for i in range(len(rows))] if is_named else None
        kind = np.dtype(path[:2]).name if ".npy" in path else None
        cases.add(path, rows, names=names, type=kind)
        cases.add(path, rows[60:333], {"rows": "60:333"}, names=names and names[60:333])
    long = np.random.default_rng(3).normal(size=(9000, 7)).astype("f4")
    cases.file("long.fvecs.gz", gzip.compress(vecs(long), 1), long)
    cases.file("long.fbin.gz", gzip.compress(bins(long), 1), long)
    cases.check()


def test_headers(cases):
    cases.file("v2.npy", npy(ROWS, (2, 0)), ROWS)
    cases.file("v3.npy", npy(ROWS, (3, 0)), ROWS)
    cases.file("order.npy", npy_with('{"shape": (10L, 6L), "fortran_order": False, "descr": "<f4"}'), ROWS)
    cases.file("images.npy", npy(ROWS.reshape(10, 2, 3)), ROWS, note="flattened")
    cases.file("images-idx3", idx(ROWS.reshape(10, 2, 3), 13), ROWS)
    cases.file("one.npy", npy(ROWS[0]), ROWS[:1], note="one row")
    cases.file("bool.npy", npy(ROWS > 0), ROWS > 0)
    cases.file("npy.data", npy(ROWS), ROWS)
    cases.file("base.FBIN.crop_nb_10", bins(ROWS), ROWS)
    cases.file("raw.data", bins(ROWS), "not text, but fits fbin")
    cases.add("raw.data", ROWS, {"format": "fbin"})
    cases.add("raw.data", "--format orc is not known", {"format": "orc"})
    cases.file("complex.npy", npy(ROWS.astype("c8")), "type is '<c8'")
    cases.file("none.npy", npy(ROWS[:0]), "there are no rows")
    cases.file("labels-idx1", idx(np.arange(5, dtype="u1"), 8), "one axis")
    cases.file("a.xlsx", b"PK\3\4" + bytes(20), "unpack it")
    cases.file("absurd.fbin", struct.pack("<II", 2**32 - 1, 2**32 - 1), "dimension 4294967295")
    cases.file("absurd.fvecs", struct.pack("<i", -1), "a dense row has 1 to")
    shape = f"{{'descr': '<f4', 'fortran_order': False, 'shape': ({10**17}, 6)}}"
    cases.file("absurd.npy", npy_with(shape), "the limit is 2^48")
    cases.file("header.npy", b"\x93NUMPY\2\0" + struct.pack("<I", 2**31), "the limit is 1 MiB")
    cases.file("absurd.csr", struct.pack("<3q", 2**62, 5, 5), "the limits are")
    cases.file("ragged.fvecs", vecs(ROWS) + vecs(np.ones((1, 13), "f4")), "row 10: a row of dimension 13")

    unsorted = csr_matrix(([1, 2, 3, 0], [4, 1, 4, 2], [0, 3, 3, 4]), shape=(3, 5))
    cases.file("unsorted.csr", csr(unsorted), [[0, 2, 0, 0, 4], [0] * 5, [0] * 5])
    cases.file("outside.csr", struct.pack("<3q", 3, 4, 4) + csr(unsorted)[24:], "row 0: index 4 is outside")
    cases.check()


def test_a_cut_file_says_which_rows_are_whole(cases):
    whole = {
        "fvecs": vecs(ROWS),
        "fbin": bins(ROWS),
        "npy": npy(ROWS),
        "idx": idx(ROWS, 13),
        "csr": csr(csr_matrix(ROWS)),
    }
    cut = {name: content[:-30] for name, content in whole.items()}
    cut |= {name + ".gz": gzip.compress(content) for name, content in cut.items() if name != "csr"}
    cut["fortran.npy"] = npy(np.asfortranarray(ROWS))[:-7]
    cut["slice.fbin"] = struct.pack("<II", 10**9, 6) + ROWS[:8].tobytes()
    cut["longer.fbin"] = struct.pack("<II", 8, 6) + ROWS.tobytes()
    for name, content in cut.items():
        cases.file(f"cut.{name}", content, "the first 8 rows are whole, and --rows 0:8 takes just those")
        cases.add(f"cut.{name}", ROWS[:8], {"rows": "0:8"})
    cases.file("whole.fbin", bins(ROWS), ROWS)
    cases.add(
        ["whole.fbin", "cut.npy", "whole.fbin"], "cut.npy: the header promises 10 rows, but the file holds 8"
    )
    cases.add(["whole.fbin", "cut.npy", "whole.fbin"], np.r_[ROWS, ROWS[:8]], {"rows": "0:18"})
    cases.check()


def test_hdf5(cases):
    def save(name, distance=None, **datasets):
        with h5py.File(cases.folder / name, "w", userblock_size=512 if "block" in name else 0) as file:
            for key, value in datasets.items():
                file.create_dataset(key, **(value if isinstance(value, dict) else {"data": value}))
            if distance:
                file.attrs["distance"] = distance

    save("ann.hdf5", "euclidean", train=ROWS, test={"data": ROWS[:3], "chunks": (2, 2)}, distances=ROWS)
    cases.add("ann.hdf5", ROWS, metric=L2)
    cases.add("ann.hdf5", ROWS[:3], {"queries": True}, metric=L2)
    cases.add("ann.hdf5:train", ROWS, {"queries": True}, metric=L2)
    cases.add("ann.hdf5:nothing", "the file has distances, test, train")
    save("block.h5", np.bytes_("angular"), only=ROWS, labels=np.arange(10))
    cases.add("block.h5", ROWS, metric=COSINE)
    cases.add("block.h5:labels", "fewer than two axes")
    cases.add(["ann.hdf5", "block.h5"], "another metric")
    save("jaccard.h5", "jaccard", train=ROWS)
    cases.add("jaccard.h5", "distance is 'jaccard'")
    save(
        "two.h5",
        a={"data": ROWS, "compression": "lzf"},
        b={"shape": (2**40, 8), "dtype": "f4", "chunks": (8, 8)},
    )
    cases.add("two.h5", "name the dataset")
    cases.add("two.h5:a", "compressed with 'lzf'")
    cases.add("two.h5:b", "never written")
    with h5py.File(cases.folder / "link.h5", "w") as file:
        file["padding"] = np.zeros(9999)
        file["train"] = h5py.ExternalLink("ann.hdf5", "train")
    cases.add("link.h5", ROWS)
    cases.file("cut.h5", (cases.folder / "ann.hdf5").read_bytes()[:-99], "truncated file")
    cases.check()


def test_sets_of_files_and_names(cases):
    small = np.arange(12, dtype="u1").reshape(2, 6) + 5
    both = np.r_[ROWS, small]
    cases.file("a.fbin", bins(ROWS), ROWS)
    cases.file("b.u8bin", bins(small), small, type="uint8")
    cases.file("b.bvecs.gz", gzip.compress(vecs(small)), small, type="uint8")
    cases.file("b.csv", lines(small), small)
    cases.file("b.csr", csr(csr_matrix(small)), small)
    cases.file("empty.fvecs", "", "there are no rows")
    for other in ["b.u8bin", "b.bvecs.gz", "b.csv", "b.csr"]:
        cases.add(["empty.fvecs", "a.fbin", other], both, type="sparse" if "csr" in other else "float32")
    cases.file("narrow.fbin", bins(ROWS[:, :5]), ROWS[:, :5])
    cases.add(
        ["a.fbin", "narrow.fbin"], "narrow.fbin has rows of dimension 5, but a.fbin has rows of dimension 6"
    )
    cases.add(["a.fbin", "absent.fbin"], "absent.fbin: cannot open: No such file")
    cases.add("a.fbin", ROWS[4:], {"rows": "4:99"}, note="only 10 rows")
    cases.add("a.fbin", "--rows starts at row 10", {"rows": "10:"})

    many = np.arange(3000 * 2, dtype="f4").reshape(-1, 2) + 0.5
    (cases.folder / "many files").mkdir()
    for name in ["_SUCCESS", ".hidden", "README.md"]:
        (cases.folder / "many files" / name).write_text("not data")
    for i, row in enumerate(many):
        name, content = (f"p{i}.fvecs", vecs(row[None])) if i % 2 else (f"p{i}.csv", lines([row]).encode())
        (cases.folder / "many files" / name).write_bytes(content)
    cases.add("many files", many)
    (cases.folder / "files.txt").write_bytes("# comment\r\na.fbin\r\n\r\nb.csv".encode("utf-8-sig"))
    cases.add("@files.txt", both)
    cases.add("files.txt", both, {"format": "list"})
    cases.file("bad.list", "a.fbin\nabsent.npy\n", "bad.list: line 2: absent.npy: cannot open")

    names = [f"name, {i}" for i in range(12)]
    (cases.folder / "names").write_bytes("\r\n".join(names).encode("utf-16"))
    cases.add(["a.fbin", "b.csv"], both, {"ids": "names"}, names=names)
    cases.add(["a.fbin", "b.csv"], both[3:11], {"ids": "names", "rows": "3:11"}, names=names[3:11])
    cases.add(["a.fbin", "a.fbin"], np.r_[ROWS[8:], ROWS], {"ids": "names", "rows": "8:"}, names=names)
    cases.add("a.fbin", "names has 12 names for 10 rows", {"ids": "names"})
    cases.file("named.csv", lines(small, ",", ["x", "y"]), small, names=["x", "y"])
    cases.add(["a.fbin", "named.csv"], "named.csv has names for its rows and a.fbin has none")
    cases.add(["a.fbin", "named.csv"], both, {"id_column": "none"})
    cases.check()


def test_rows_past_32_bits(cases):
    """In a file with a hole: more than 2^32 rows, and so more than 2^31 values, before the ones read."""
    rows, start = np.arange(1, 41, dtype="u1").reshape(20, 2), 2**32 + 5
    with open(cases.folder / "huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|u1", "fortran_order": False, "shape": (start + 20, 2)}
        )
        file.seek(2 * start, 1)
        file.write(rows.tobytes())
    cases.add("huge.npy", rows, {"rows": f"{start}:"})
    cases.file("after.csv", "7,8\n", [[7, 8]])
    cases.add(["huge.npy", "after.csv"], np.r_[rows, [[7, 8]]], {"rows": f"{start}:"})
    cases.check()
