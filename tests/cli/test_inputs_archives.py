"""The containers that embeddings come in: .npz, safetensors, word2vec's binary form, JSON, and zstd."""

import gzip
import json
import struct

import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import scipy.sparse
import zstandard
from input_cases import Cases
from input_files import lines, vecs

ROWS = np.random.default_rng(1).normal(size=(40, 8)).astype("f4")
HALVES = ROWS.astype(ml_dtypes.bfloat16)
NAMES = [f'né"{i}],{{' for i in range(40)]
SPARSE = scipy.sparse.random(300, 5000, 0.01, "csr", "f4", random_state=1)


@pytest.fixture
def cases(tmp_path):
    return Cases(tmp_path)


def test_npz(cases):
    arrays = {
        "plain": ROWS,
        "big": ROWS.astype(">f8"),
        "fortran": np.asfortranarray(ROWS),
        "bytes": (ROWS * 9).astype("i1"),
        "cube": ROWS.reshape(40, 2, 4),
        "halves": HALVES,
    }
    for save in [np.savez, np.savez_compressed]:
        name = save.__name__
        save(cases.folder / f"{name}.npz", **arrays, ids=np.array(NAMES))
        for key, array in arrays.items():
            cases.add(f"{name}.npz:{key}", array.reshape(40, 8).astype("f8"))
        cases.add(f"{name}.npz:fortran", ROWS[7:30], {"rows": "7:30"})
        cases.add(f"{name}.npz", "as in FILE:plain; the file has plain, big, fortran")
        cases.add(f"{name}.npz:other", "there is no such array")
        cases.add(f"{name}.npz:ids", "the array's type is '<U")
        save(cases.folder / f"{name}-one.npz", np.arange(40), ROWS)
        cases.add(f"{name}-one.npz", ROWS, note="the array arr_1")
        whole = (cases.folder / f"{name}-one.npz").read_bytes()
        cases.file(f"{name} without extension", whole, ROWS)
        cases.file(f"{name}-cut.npz", whole[:-200], "cut short")
    np.savez(cases.folder / "usual.npz", pca=ROWS[:, :2], embeddings=ROWS)
    cases.add("usual.npz", ROWS, note="the array embeddings")
    cases.file("altered.npz", whole[:-400] + bytes([whole[-400] ^ 1]) + whole[-399:], "damaged")
    for kind in ["csr_matrix", "csc_array", "coo_matrix", "coo_array"]:
        for compressed in [False, True]:
            matrix = getattr(scipy.sparse, kind)(SPARSE, dtype="f8" if compressed else "f4")
            scipy.sparse.save_npz(cases.folder / f"{kind}-{compressed}.npz", matrix, compressed)
            cases.add(f"{kind}-{compressed}.npz", SPARSE)
    scipy.sparse.save_npz(cases.folder / "bsr.npz", SPARSE.tobsr())
    cases.add("bsr.npz", "save it after tocsr()")
    cases.check()


def test_a_matrix_by_columns_is_turned_within_the_memory(cases):
    matrix = scipy.sparse.csr_matrix(np.random.default_rng(3).integers(1, 9, (2000, 600)).astype("f4"))
    scipy.sparse.save_npz(cases.folder / "columns.npz", matrix.tocsc(), compressed=False)
    cases.add("columns.npz", matrix, {"memory": 64 << 20})
    cases.check(1)


def test_safetensors_and_bfloat16(cases):
    tensors = {
        code: (abs(ROWS) * 9).astype(code)
        for code in ["f2", "f4", "f8", "i1", "u1", "i2", "i4", "i8", "bool"]
    }
    safetensors.numpy.save_file({**tensors, "a.b": HALVES, "flat": ROWS[0]}, cases.folder / "all.safetensors")
    for name, tensor in tensors.items():
        cases.add(f"all.safetensors:{name}", tensor, type=tensor.dtype.name.replace("bool", "uint8"))
    cases.add("all.safetensors:a.b", HALVES, type="float32")
    cases.add("all.safetensors:flat", "fewer than two axes")
    cases.add("all.safetensors:other", "there is no such array")
    cases.add("all.safetensors", "name the array to read")
    one = safetensors.numpy.save({"ids": np.arange(40), "weight": ROWS}, {"shape": "[1, 2]"})
    cases.file("one.safetensors", one, ROWS, note="the array weight")
    cases.file("one.bin", one, ROWS)
    cases.file("cut.safetensors", one[:-40], "promises 40 rows, but the file holds 38")
    cases.file("shape.safetensors", one.replace(b"[40,8]", b"[40,9]"), "do not fit its shape")
    cases.file("claim.safetensors", struct.pack("<Q", 2**40) + one[8:], "the limit is 16 MiB")

    np.save(cases.folder / "halves.npy", HALVES)
    np.save(cases.folder / "fortran.npy", np.asfortranarray(HALVES))
    cases.add("halves.npy", HALVES, note="taken as bfloat16")
    cases.add("fortran.npy", HALVES)
    cases.file("halves.npy.gz", gzip.compress((cases.folder / "halves.npy").read_bytes()), HALVES)
    kind = h5py.h5t.IEEE_F32LE.copy()
    kind.set_fields(15, 7, 8, 0, 7)
    kind.set_size(2)
    with h5py.File(cases.folder / "halves.h5", "w") as file:
        dataset = h5py.h5d.create(file.id, b"train", kind, h5py.h5s.create_simple(ROWS.shape))
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, HALVES.astype("f4"))
    cases.add("halves.h5", HALVES)
    cases.check()


def test_binary_word_vectors(cases):
    for name, ending in {"google": b"\n", "gensim": b""}.items():
        records = [
            token.encode() + b" " + row.tobytes() + ending for token, row in zip(NAMES, ROWS, strict=True)
        ]
        content = b"40 8\n" + b"".join(records)
        cases.file(f"{name}.bin", content, ROWS, names=NAMES)
        cases.file(f"{name}.w2v.gz", gzip.compress(content), ROWS, names=NAMES)
    cases.add("gensim.bin", ROWS, {"format": "word2vec"}, names=NAMES)
    cases.file("cut.bin", content[:-50], "row 38: the file ends before the rows that its header promises")
    cases.add("cut.bin", ROWS[:38], {"rows": "0:38"}, names=NAMES[:38])
    cases.file("more.bin", b"39" + content[2:], "promises 39 rows, but the file holds more")
    cases.file("claim.bin", b"%d" % 10**15 + content[2:], "far more than the file can hold")
    cases.file(
        "latin.vec",
        "2 2\n\xe9 1 2\n\xe9\xe9 3 4\n".encode("latin-1"),
        [[1, 2], [3, 4]],
        names=["\ufffd", "\ufffd" * 2],
    )
    cases.check()


def test_json_arrays_and_nested_fields(cases):
    records = [{"id": name, "embedding": row} for name, row in zip(NAMES, ROWS.tolist(), strict=True)]
    text = json.dumps(records)
    cases.file("line.json", text, ROWS, names=NAMES)
    cases.file("indented.json", json.dumps(records, indent=2).replace("\n", "\r\n") + "\n", ROWS, names=NAMES)
    cases.file("wide", text.encode("utf-16"), ROWS, names=NAMES)
    cases.file("marked.json", text.encode("utf-8-sig"), ROWS, names=NAMES)
    cases.file(
        "pandas.json", pd.DataFrame(records).to_json(orient="records", double_precision=15), ROWS, names=NAMES
    )
    cases.file("bare.json", json.dumps(ROWS.tolist(), indent=1), ROWS)
    cases.file(
        "long.json.gz",
        gzip.compress(json.dumps(records * 300).encode()),
        np.tile(ROWS, (300, 1)),
        names=NAMES * 300,
    )
    cases.file("cut.json", text[:-30], "row 39: the file ends before the array's closing bracket")
    cases.file("twice.json", text + text, "row 40: not valid JSON: more follows")
    cases.file(
        "ragged.json", json.dumps([*records, {"id": 1, "embedding": [1]}]), "row 40: the first row has 8"
    )
    cases.file("empty.json", "[]", "there are no rows")

    nested = [
        {"meta": {"key": r["id"]}, "body": {"data": [{"embedding": r["embedding"]}]}, "box": [1, 2]}
        for r in records
    ]
    cases.file("nested.jsonl", "\n".join(map(json.dumps, nested)), ROWS, note='"body.data.0.embedding"')
    options = {"vector_field": "body.data.0.embedding", "id_column": "meta.key"}
    cases.file("nested.json", json.dumps(nested), ROWS, options, names=NAMES)
    cases.add("nested.jsonl", [[1, 2]] * 40, {"vector_field": "box"})
    cases.add("nested.jsonl", 'no field "body.data.1.embedding"', {"vector_field": "body.data.1.embedding"})
    cases.file("dotted.jsonl", '{"a": {"b": [1]}, "a.b": [2]}', [[2]], {"vector_field": "a.b"})
    cases.file("null.jsonl", '{"a": {"b": [1]}}\n{"a": null}', [[1], [np.nan]])
    cases.file("lacking.jsonl", '{"a": {"b": [1]}}\n{"a": {}}', 'line 2: the field "a.b" is missing')
    cases.check()


def test_zstd(cases):
    rows = np.random.default_rng(2).normal(size=(9000, 8)).astype("f4")
    pack = zstandard.ZstdCompressor(write_checksum=True).compress
    text = lines(rows).encode()
    np.save(cases.folder / "a.npy", rows)
    cases.file("a.csv.zst", pack(text), rows)
    cases.file("a.fvecs.zst", pack(vecs(rows)), rows)
    cases.file("a.npy.zstd", pack((cases.folder / "a.npy").read_bytes()), rows)
    skippable = struct.pack("<3I", 0x184D2A50, 4, 0)
    cases.file("frames", skippable + pack(text[:999]) + skippable + pack(text[999:]), rows)
    cases.file("repeats.csv.zst", pack(b"1.5,2\n" * 100_000), [[1.5, 2]] * 100_000)
    cases.file("cut.csv.zst", pack(text)[:200_000], "the zstd data was cut short; the first")
    cases.file("altered.csv.zst", pack(text)[:-4] + bytes(4), "the zstd data is damaged")
    cases.file("a.csr.zst", pack(bytes(50)), "cannot be read through zstd")
    cases.check()
