"""Writes the fuzzers' first inputs: seeds.py INDEX_SEEDS_PROGRAM FOLDER."""

import gzip
import io
import json
import struct
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

FORMATS = [
    "",
    "fvecs",
    "bvecs",
    "fbin",
    "i8bin",
    "npy",
    "idx",
    "csr",
    "csv",
    "glove",
    "jsonl",
    "libsvm",
    "names",
    "mtx",
    "npz",
    "safetensors",
    "word2vec-binary",
]
GZIP = 32


def npy(header: str, values: bytes = bytes(range(24))) -> bytes:
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header.encode() + values


def npz(method: int, **arrays: tuple[str, str, bytes]) -> bytes:
    """Each array is its type, its shape and its values."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, (kind, shape, values) in arrays.items():
            header = f"{{'descr': '{kind}', 'fortran_order': {kind == '>i2'}, 'shape': ({shape}), }}"
            archive.writestr(zipfile.ZipInfo(name + ".npy"), npy(header, values), method)
    return content.getvalue()


def containers() -> list[tuple[str, bytes]]:
    def wholes(*values: int) -> tuple[str, str, bytes]:
        return "<i4", f"{len(values)},", struct.pack(f"<{len(values)}i", *values)

    matrix = {"shape": wholes(2, 2), "data": wholes(1, 2, 3), "indptr": wholes(0, 1, 3)}
    matrix |= {"indices": wholes(1, 0, 1), "row": wholes(0, 1, 1), "col": wholes(1, 0, 1)}
    tensors = json.dumps(
        {"__metadata__": {}, "t": {"dtype": "BF16", "shape": [2, 3], "data_offsets": [0, 12]}}
    )
    return [
        *[("npz", npz(0, format=("|S3", "", kind), **matrix)) for kind in [b"csr", b"csc", b"coo"]],
        *[("npz", npz(method, a=(kind, "4, 3", bytes(24)))) for method in [0, 8] for kind in [">i2", "<V2"]],
        ("safetensors", struct.pack("<Q", len(tensors)) + tensors.encode() + bytes(12)),
        ("word2vec-binary", b"2 2\nthe " + struct.pack("<2f", 1, 2) + b"\nof " + bytes(8)),
        # A zstd frame of one raw block.
        ("csv", b"\x28\xb5\x2f\xfd\x20\x08\x41\0\0" + b"1,2\n3,4\n"),
    ]


def samples() -> list[tuple[str, bytes]]:
    texts = {
        "csv": [
            "1,2.5,-3e-2\n4,nan,\n",
            'Title\n,a,b,label\n0,"1.5",2,1\n1,NA,4,0\n,,,\n',
            "sep=;\r\nid;x;y\r\nn\xe9;1,5;2\r\nb;3;4,25\r\n",
            'name,vector\n"a\n""b""","[1, 2, 3]"\nc,"[4 5\n 6]"\n',
            "item_id,e\n,\"tensor([[1, np.float32(2), '3']], device='cpu')\"\nitem_id,e\n2,[1 2 ... 3 4]\n",
            "# x y\n0 1\n 0.123456789012345678901\t7\n",
        ],
        "glove": ["2 2\nthe 1 2\n. . 3.5 4 \n", "a 1 2 3\n, 4 5 6\n"],
        "jsonl": [
            json.dumps({"id": "\U0001f600\n", "x": {"y": [[], "]"]}, "vector": [1.5, None, "2"]}) + "\n",
            "[\n[1, 2],\nnull\n]\n",
            json.dumps([{"id": None, "x": [{"v": [1, 2]}]}] * 3, indent=1),
        ],
        "libsvm": ["# c\n1,2 qid:3 4:1.5 2:-1 # d\n-1\n0:2147483647\n"],
        "mtx": [
            "%%MatrixMarket matrix coordinate real symmetric\n% c\n3 3 3\n3 1 1.5\n2 2 4\n3 1 2\n",
            "%%MatrixMarket matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
        ],
        "names": ["a\n b c\n"],
    }
    found = [
        (name, text.encode(code)) for name in texts for text in texts[name] for code in ["utf-8", "utf-16"]
    ]
    found += [("csv", b"1.25,2,3\n" * 300), ("csv", b'"a\nb",2,3\n' * 300), ("bvecs", b"\3\0\0\0abc" * 400)]
    return [
        *found,
        *containers(),
        ("fvecs", struct.pack("<i2f", 2, 1, 2) * 3),
        ("fbin", struct.pack("<2I4f", 2, 2, 1, 2, 3, 4)),
        ("i8bin", struct.pack("<2I4b", 2, 2, 1, 2, 3, 4)),
        ("npy", npy("{'descr': '<f4', 'fortran_order': False, 'shape': (2, 3), }")),
        ("npy", npy("{'descr': '>i2', 'fortran_order': True, 'shape': (4, 3), }")),
        ("idx", struct.pack(">xxBB3I4h", 11, 3, 1, 2, 2, 1, 2, 3, 4)),
        ("csr", struct.pack("<6q3i3f", 2, 5, 3, 0, 2, 3, 4, 1, 0, 1, 2, 3)),
    ]


def write_reader_seeds(folder: Path) -> None:
    for number, (name, content) in enumerate(samples()):
        code = FORMATS.index(name)
        (folder / f"{number}-named").write_bytes(bytes([code, 0, 100]) + content)
        (folder / f"{number}-detected").write_bytes(bytes([0, 0, 37]) + content)
        (folder / f"{number}-stored").write_bytes(bytes([code, GZIP, 150]) + content)
        (folder / f"{number}-packed").write_bytes(bytes([code, 0, 200]) + gzip.compress(content, mtime=0))


def write_index_seeds(program: Path, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as work:
        subprocess.run([program], cwd=work, check=True)
        for index in Path(work).iterdir():
            files = sorted(path for path in index.rglob("*") if path.is_file())
            parts = [f"\nFILE {path.relative_to(index)}\n".encode() + path.read_bytes() for path in files]
            (folder / index.name).write_bytes(b"".join(parts))


def main() -> None:
    program, folder = (Path(argument).resolve() for argument in sys.argv[1:])
    for name in ["readers", "index"]:
        (folder / name).mkdir(parents=True, exist_ok=True)
    write_reader_seeds(folder / "readers")
    write_index_seeds(program, folder / "index")


if __name__ == "__main__":
    main()
