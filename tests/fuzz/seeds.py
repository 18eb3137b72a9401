"""Writes the fuzzers' first inputs: seeds.py INDEX_SEEDS_PROGRAM FOLDER."""

import gzip
import json
import struct
import subprocess
import sys
import tempfile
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
]
GZIP = 32


def npy(header: str) -> bytes:
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header.encode() + bytes(range(24))


def samples() -> list[tuple[str, bytes]]:
    texts = {
        "csv": [
            "1,2.5,-3e-2\n4,nan,\n",
            'Title\n,a,b,label\n0,"1.5",2,1\n1,NA,4,0\n,,,\n',
            "sep=;\r\nid;x;y\r\nn\xe9;1,5;2\r\nb;3;4,25\r\n",
            'name,vector\n"a\n""b""","[1, 2, 3]"\nc,"[4 5\n 6]"\n',
            "# x y\n0 1\n 0.123456789012345678901\t7\n",
        ],
        "glove": ["2 2\nthe 1 2\n. . 3.5 4 \n", "a 1 2 3\n, 4 5 6\n"],
        "jsonl": [
            json.dumps({"id": "\U0001f600\n", "x": {"y": [[], "]"]}, "vector": [1.5, None, "2"]}) + "\n",
            "[\n[1, 2],\nnull\n]\n",
        ],
        "libsvm": ["# c\n1,2 qid:3 4:1.5 2:-1 # d\n-1\n0:2147483647\n"],
        "names": ["a\n b c\n"],
    }
    found = [
        (name, text.encode(code)) for name in texts for text in texts[name] for code in ["utf-8", "utf-16"]
    ]
    found += [("csv", b"1.25,2,3\n" * 300), ("csv", b'"a\nb",2,3\n' * 300), ("bvecs", b"\3\0\0\0abc" * 400)]
    return [
        *found,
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
