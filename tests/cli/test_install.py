"""The installed program and library, used from outside the checkout."""

import json
import os
import re
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest
from conftest import PROGRAM, ROOT, command, unsanitized
from samples import DATA, nearest

pytestmark = unsanitized
BUILD = Path(PROGRAM).parent
EXAMPLES = ROOT / "docs" / "examples"
MPIRUN = command(ranks=2)[:-1]


def run(*line, **more):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, timeout=240, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """Installed in one place and then moved, as a module tree may be."""
    folder = tmp_path_factory.mktemp("install")
    run("cmake", "--install", BUILD, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "prefix")


def only(prefix, pattern):
    (path,) = prefix.glob(pattern)
    return path


def check_example(program):
    """The example's rows lie along a curve; each rank asks about the 500th of its 1,000."""
    rows = np.sin(0.01 * np.outer(np.arange(2000), np.sqrt(np.arange(1, 17))))
    found = re.findall(r"rank (\d): row (\d+) at distance (\S+)", run(*MPIRUN, program))
    assert sorted(int(row) for _, row, _ in found) == [499, 500, 501, 1499, 1500, 1501]
    for rank, row, distance in found:
        expected = np.linalg.norm(rows[int(row)] - rows[1000 * int(rank) + 500])
        assert float(distance) == pytest.approx(expected, abs=1e-3)


def test_every_part_is_installed(prefix):
    for pattern in (
        "bin/dibit",
        "share/dibit/proto/service.proto",
        "share/dibit/slurm/join*",
        "share/bash-completion/completions/dibit",
        "share/doc/dibit/docs/examples/dibit_client.py",
    ):
        assert only(prefix, pattern).stat().st_size > 0
    version = run(prefix / "bin" / "dibit", "--version").splitlines()[0]
    assert version in only(prefix, "share/man/man1/dibit.1").read_text()


def test_building_the_program_builds_all_that_is_installed(tmp_path):
    """`./run build` asks for that target alone, and `cmake --install` may follow it."""
    api = tmp_path / ".cmake" / "api" / "v1"
    (api / "query").mkdir(parents=True)
    (api / "query" / "codemodel-v2").touch()
    run("cmake", "-S", ROOT, "-B", tmp_path, "-DDIBIT_TESTS=OFF")
    targets = [json.loads(path.read_text()) for path in api.glob("reply/target-*.json")]
    (program,) = (target for target in targets if target["name"] == "dibit_program")
    built = {program["id"], *(needed["id"] for needed in program["dependencies"])}
    installed = {target["id"] for target in targets if "install" in target}
    assert len(installed) >= 2 and installed <= built


def test_the_library_exports_its_header_and_neither_prints_nor_exits(prefix):
    library = only(prefix, "lib*/**/libdibit.so")
    declared = set(re.findall(r"\b(dibit_\w+)\(", (prefix / "include" / "dibit.h").read_text()))
    assert set(re.findall(r" [^A] (\w+)", run("nm", "-D", "--defined-only", library))) == declared
    needed = set(re.findall(r" U (\w+)", run("nm", "-D", library)))
    forbidden = {
        "stdout",
        "stderr",
        "printf",
        "puts",
        "perror",
        "exit",
        "MPI_Init",
        "MPI_Finalize",
        "MPI_Abort",
    }
    assert "MPI_Comm_dup" in needed and not needed & forbidden


@pytest.mark.parametrize("compiler", ["mpicc -std=c11", "mpicxx -std=c++11 -DOMPI_SKIP_MPICXX -x c++"])
def test_the_example_builds_with_pkg_config(prefix, tmp_path, compiler):
    folder = only(prefix, "lib*/**/pkgconfig")
    flags = run(
        "pkg-config", "--cflags", "--libs", "dibit", env={**os.environ, "PKG_CONFIG_PATH": str(folder)}
    )
    strict = ["-Wall", "-Wextra", "-pedantic", "-Werror", f"-Wl,-rpath,{folder.parent}"]
    run(
        *compiler.split(),
        *strict,
        EXAMPLES / "neighbors.c",
        *flags.split(),
        "-lm",
        "-o",
        tmp_path / "example",
    )
    check_example(tmp_path / "example")


def test_an_outside_project_finds_the_package(prefix, tmp_path):
    project = prefix / "share" / "doc" / "dibit" / "docs" / "examples"
    run("cmake", "-S", project, "-B", tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", tmp_path)
    check_example(tmp_path / "neighbors")


@pytest.mark.skipif(not Path("/etc/debian_version").exists(), reason="needs Debian's packaging tools")
def test_the_deb_runs_a_join(tmp_path):
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path)
    package = only(tmp_path, "dibit_*.deb")
    assert {"openmpi-bin", "libprotobuf-c1"} <= set(
        re.findall(r"[\w.+-]+", run("dpkg-deb", "-f", package, "Depends"))
    )
    run("dpkg-deb", "-x", package, tmp_path / "root")
    np.save(tmp_path / "data.npy", DATA)
    run(*MPIRUN, tmp_path / "root/usr/bin/dibit", "join", "data.npy", "-o", "graph.ibin", cwd=tmp_path)
    graph = np.fromfile(tmp_path / "graph.ibin", "<i4", 20000, offset=8).reshape(2000, 10)
    assert np.mean([np.isin(graph[row], nearest(DATA[row], 11)) for row in range(0, 2000, 10)]) >= 0.92


def test_the_source_archive_holds_the_sources_alone(tmp_path):
    run("cpack", "--config", BUILD / "CPackSourceConfig.cmake", "-B", tmp_path)
    with tarfile.open(only(tmp_path, "dibit-*.tar.gz")) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    sources = {
        str(path.relative_to(ROOT))
        for top in ("src", "mpi", "jobs")
        for path in ROOT.glob(f"{top}/**/*.[ch]")
    }
    assert sources | {"CMakeLists.txt"} <= names
    assert not [name for name in names if name.startswith(("build", ".git/"))]
