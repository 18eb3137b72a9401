"""The files that every side of the benchmark reads and writes, and where they are kept."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dibit"
DATA = CACHE / "data"
ELEMENTS = {".u8bin": "u1", ".fbin": "<f4"}
PAIR = np.dtype([("query", "<i8"), ("neighbor", "<i8"), ("score", "<f4")])


def shape_of(path: Path) -> tuple[int, int]:
    rows, columns = np.fromfile(path, "<u4", 2)
    return int(rows), int(columns)


def read_rows(path: Path) -> Array:
    return np.fromfile(path, ELEMENTS[path.suffix], offset=8).reshape(shape_of(path))


def write_rows(path: Path, rows: Array) -> None:
    publish(path, np.array(rows.shape, "<u4").tobytes() + rows.astype(ELEMENTS[path.suffix]).tobytes())


def read_unit_rows(path: Path, into: Array | None = None) -> Array:
    """Float32 rows of length 1, read in blocks so that a peer's peak memory holds only one copy."""
    count, dimension = shape_of(path)
    rows = np.empty((count, dimension), np.float32) if into is None else into
    with path.open("rb") as file:
        file.seek(8)
        for start in range(0, count, 2048):
            block = rows[start : start + 2048]
            block[:] = np.fromfile(file, ELEMENTS[path.suffix], block.size).reshape(block.shape)
            block /= np.maximum(np.sqrt(np.einsum("ij,ij->i", block, block)), 1e-30)[:, None]
    return rows


def read_neighbors(path: Path) -> Array:
    """The ids of a big-ann result file: [query, rank], with -1 where a list is short."""
    count, top = shape_of(path)
    return np.fromfile(path, "<i4", count * top, offset=8).reshape(count, top)


def write_neighbors(path: Path, ids: Array, scores: Array) -> None:
    with path.open("wb") as file:
        np.array(ids.shape, "<u4").tofile(file)
        np.ascontiguousarray(ids, "<i4").tofile(file)
        np.ascontiguousarray(scores, "<f4").tofile(file)


def publish(path: Path, content: bytes) -> None:
    """Writes a cached file whole or not at all, since its presence is taken to mean that it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    partial.write_bytes(content)
    partial.replace(path)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def save_json(path: Path, value: object) -> None:
    publish(path, json.dumps(value, indent=1).encode() + b"\n")


def load_json(path: Path) -> dict[str, Any]:
    """The saved object, or an empty one if nothing has been saved."""
    return dict(json.loads(path.read_text())) if path.exists() else {}
