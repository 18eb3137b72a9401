"""Writes rows in each input format, with the library that a user would use."""

import gzip
import json
import struct
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from sklearn.datasets import dump_svmlight_file

Rows = NDArray[Any]


def vecs(rows: Rows) -> bytes:
    return b"".join(struct.pack("<i", len(row)) + row.tobytes() for row in rows)


def bins(rows: Rows) -> bytes:
    return struct.pack("<II", *rows.shape) + rows.tobytes()


def idx(rows: Rows, code: int) -> bytes:
    header = struct.pack(f">xxBB{rows.ndim}I", code, rows.ndim, *rows.shape)
    return header + rows.astype(rows.dtype.newbyteorder(">")).tobytes()


def csr(matrix: Any) -> bytes:
    parts = [matrix.indptr.astype("<i8"), matrix.indices.astype("<i4"), matrix.data.astype("<f4")]
    return struct.pack("<3q", *matrix.shape, matrix.nnz) + b"".join(part.tobytes() for part in parts)


def lines(rows: Rows, separator: str = ",", names: list[str] | None = None) -> str:
    leads = [name + separator for name in names] if names else [""] * len(rows)
    return "".join(lead + separator.join(map(str, row)) + "\n" for lead, row in zip(leads, rows, strict=True))


def save_every_format(folder: Path, rows: Rows) -> list[str]:
    """Saves whole numbers from 0 to 127, which every type holds exactly. Returns the paths to give dibit.
    Where a format has names, they are the row numbers."""
    floats = rows.astype("f4")
    numbers = [str(i) for i in range(len(rows))]
    frame = pd.DataFrame(floats)
    contents = {
        "a.fvecs": vecs(floats),
        "a.bvecs": vecs(rows.astype("u1")),
        "a.ivecs": vecs(rows.astype("i4")),
        "a.fbin": bins(floats),
        "a.f16bin": bins(rows.astype("f2")),
        "a.u8bin": bins(rows.astype("u1")),
        "a.i8bin": bins(rows.astype("i1")),
        "a.ibin": bins(rows.astype("i4")),
        "images-idx2-ubyte": idx(rows.astype("u1"), 8),
        "floats.idx": idx(floats, 13),
        "a.csr": csr(csr_matrix(floats)),
        "a.csv": frame.to_csv().encode(),
        "a.tsv": frame.add_prefix("x").to_csv(sep="\t", index=False).encode(),
        "lists.csv": pd.DataFrame({"id": numbers, "embedding": floats.tolist()}).to_csv(index=False).encode(),
        "a.jsonl": pd.DataFrame({"vector": floats.tolist()}).to_json(orient="records", lines=True).encode(),
        "bare.ndjson": "".join(json.dumps(row) + "\n" for row in floats.tolist()).encode(),
        "a.vec": (f"{rows.shape[0]} {rows.shape[1]}\n" + lines(floats, " ", numbers)).encode(),
        "a.glove": lines(floats, " ", numbers).encode(),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    np.savetxt(folder / "a.txt", floats, header="made by savetxt")
    dump_svmlight_file(floats, np.arange(len(rows)) % 3, str(folder / "a.svm"), comment="zero-based")
    paths = [*contents, "a.txt", "a.svm"]
    for code in ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]:
        np.save(folder / f"{code}.npy", rows.astype(code))
        np.save(folder / f"{code}-big-fortran.npy", np.asfortranarray(rows.astype(">" + code)))
        paths += [f"{code}.npy", f"{code}-big-fortran.npy"]
    for name in ["a.fvecs", "a.u8bin", "images-idx2-ubyte", "f8.npy", "a.csv", "a.jsonl", "a.vec", "a.svm"]:
        (folder / f"{name}.gz").write_bytes(gzip.compress((folder / name).read_bytes(), 1))
        paths.append(f"{name}.gz")
    with h5py.File(folder / "a.h5", "w") as file:
        file["train"] = floats
        file["group/big"] = rows.astype(">i2")
        file.create_dataset("packed", data=rows.astype("f2"), chunks=True, compression="gzip", shuffle=True)
    (folder / "parts").mkdir()
    for number, part in enumerate(np.array_split(floats, 11)):
        np.save(folder / "parts" / f"part-{number}.npy", part)
    (folder / "a.list").write_text("".join(f"parts/part-{number}.npy\n" for number in range(11)))
    return [*paths, "a.h5", "a.h5:group/big", "a.h5:packed", "parts", "a.list"]
