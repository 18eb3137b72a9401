"""Small files for the tests of the program's front end and of the manual, and answers from NumPy."""

import h5py
import numpy as np

DIMENSION = 32


def clustered(count, seed):
    centres = np.random.default_rng(0).normal(size=(40, DIMENSION))
    random = np.random.default_rng(seed)
    rows = centres[random.integers(40, size=count)] + 0.4 * random.normal(size=(count, DIMENSION))
    return rows.astype(np.float32)


DATA, MORE, QUERIES = clustered(2000, 1), clustered(200, 2), clustered(50, 3)
NAMES = [f"item-{row}" for row in range(len(DATA))]
SPARSE = np.where(np.abs(DATA) > 1, DATA, 0)


def cosines(queries, rows=DATA):
    queries, rows = np.atleast_2d(queries).astype(float), rows.astype(float)
    return queries @ rows.T / np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(rows, axis=1))


def nearest(query, top, rows=DATA):
    return np.argsort(-cosines(query, rows)[0], kind="stable")[:top].tolist()


def sparse_text(row, first=0):
    return " ".join(f"{i + first}:{row[i]}" for i in np.flatnonzero(row))


def write_samples(folder):
    """The files that the manual's commands can count on."""
    for name, rows in (("data", DATA), ("more", MORE), ("queries", QUERIES)):
        (folder / f"{name}.fbin").write_bytes(np.array(rows.shape, "<u4").tobytes() + rows.tobytes())
        np.save(folder / f"{name}.npy", rows)
    (folder / "parts").mkdir()
    np.save(folder / "parts" / "part-1.npy", DATA[:1200])
    np.save(folder / "parts" / "part-2.npy", DATA[1200:])
    (folder / "names.txt").write_text("\n".join(NAMES) + "\n")
    (folder / "gone.txt").write_text("7\n")
    table = [["id", *(f"x{i}" for i in range(DIMENSION))]]
    table += [[name, *map(str, row)] for name, row in zip(NAMES, DATA, strict=True)]
    (folder / "data.csv").write_text("".join(",".join(row) + "\n" for row in table))
    (folder / "sparse.svm").write_text("".join(f"0 {sparse_text(row)}\n" for row in SPARSE))
    order = np.argsort(-cosines(QUERIES), axis=1)[:, :100]
    with h5py.File(folder / "data.h5", "w") as file:
        file.attrs["distance"] = "angular"
        file["train"], file["test"], file["neighbors"] = DATA, QUERIES, order.astype(np.int32)
        file["distances"] = 1 - np.take_along_axis(cosines(QUERIES), order, axis=1).astype(np.float32)
