"""The direction of the includes between the product's folders and modules."""

import graphlib
import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# A folder includes only from itself and from those before it. All may use the public header's plain types.
FOLDERS = [
    "mpi/include",
    *(
        f"src/{name}"
        for name in ["base", "kernels", "coding", "estimate", "tables", "search", "join", "store", "formats"]
    ),
    *(
        f"mpi/{name}"
        for name in ["comm", "job", "data", "output", "index", "query", "join", "dedup", "tuning", "api"]
    ),
    "jobs",
]
INCLUDE_PATH = ["src", "mpi", "mpi/include", "jobs"]
SOURCES = sorted(path for top in ("src", "mpi", "jobs") for path in (ROOT / top).rglob("*.[ch]"))


def named_includes(path: Path) -> list[str]:
    return re.findall(r'^\s*#\s*include\s*["<]([^">]+)', path.read_text(), re.MULTILINE)


def own_includes(path: Path) -> Iterator[Path]:
    """The product's headers that a file includes; not the system's, nor generated ones."""
    folders = [path.parent, *(ROOT / folder for folder in INCLUDE_PATH)]
    for name in named_includes(path):
        yield from [(folder / name).resolve() for folder in folders if (folder / name).exists()][:1]


def layer(path: Path) -> int:
    places = [place for place, folder in enumerate(FOLDERS) if path.is_relative_to(ROOT / folder)]
    assert places, f"{path} is in none of the known folders"
    return places[0]


def module(path: Path) -> str:
    """x.c and x.h are one module. A header x_y.h without a source of its own is a part of x."""
    whole = path.with_name(path.stem.rpartition("_")[0] + ".c")
    is_part = not path.with_suffix(".c").exists() and whole.exists()
    return str((whole if is_part else path).relative_to(ROOT).with_suffix(""))


def test_folders_include_only_those_before_them() -> None:
    layers = {path: layer(path) for path in SOURCES}
    assert set(layers.values()) == set(range(len(FOLDERS)))
    backwards = [
        f"{path.relative_to(ROOT)} includes {header.relative_to(ROOT)}"
        for path in SOURCES
        for header in own_includes(path)
        if layers[header] > layers[path]
    ]
    assert not backwards


def test_what_one_rank_does_needs_no_mpi() -> None:
    local = [path for path in SOURCES if path.is_relative_to(ROOT / "src")]
    assert not [path for path in local if "mpi.h" in named_includes(path)]
    # The public header leaves mpi.h out under this definition.
    assert "DIBIT_NO_MPI" in (ROOT / "src/CMakeLists.txt").read_text()


def test_no_modules_need_each_other() -> None:
    needs: dict[str, set[str]] = {}
    for path in SOURCES:
        needs.setdefault(module(path), set()).update({*map(module, own_includes(path))} - {module(path)})
    # This raises CycleError, which names the modules of a cycle.
    graphlib.TopologicalSorter(needs).prepare()
