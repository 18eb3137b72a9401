"""Runs dibit beside its best-tuned peers, and writes a table, its figures as JSON, and plots.

The first run makes the data sets and sweeps the peers' parameters, which later runs find in the cache.
"""

import argparse
import fnmatch
import importlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# This process's own BLAS threads would spin on the cores while a side is being timed.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import report
from cases import CASES, Case
from contest import Contest
from datasets import MissingData
from files import CACHE, load_json, save_json
from processes import Machine, cpu_field
from release import release_program
from sides import DibitSide
from sweep import HERE, PACKAGES, Sweep, version_of


def parse_arguments() -> tuple[argparse.Namespace, list[Case]]:
    parser = argparse.ArgumentParser(
        prog="./run bench", description=__doc__, epilog=f"Cases: {' '.join(CASES)}"
    )
    add = parser.add_argument
    add("cases", nargs="*", default=["*"], metavar="CASE", help="names or patterns, as 'sift-*' (all)")
    add("--only", choices=("dibit", "peers"), help="run one side; the other keeps its last figures")
    add("--no-release", action="store_true", help="leave out release 1.0, which is built from git")
    add("--runs", type=int, default=3, help="of each side, for the median (3)")
    add("--retries", type=int, default=2, help="of a run that other work disturbed (2)")
    add("--cores", type=int, default=2, help="that every side is held to (2)")
    add("--ranks", type=int, help="dibit's ranks; 1 is one threaded process without mpirun (one a core)")
    add("--avx2", action="store_true", help="hold every side to AVX2")
    add("--program", type=Path, default=HERE.parents[1] / "build" / "dibit", help="(build/dibit)")
    add("--flags", type=shlex.split, default=[], help="more flags for dibit, as --flags='--cells 512'")
    add(
        "--longest", type=float, default=300, metavar="SECONDS", help="a slower peer keeps its estimate (300)"
    )
    add("--finalists", type=int, default=3, help="peers with close estimates that get a real run, once (3)")
    add("--no-curves", action="store_true", help="leave out the extra runs for the plot")
    add("--no-sweep", action="store_true", help="use only the configurations whose sweep is cached")
    add("--sweep-again", action="store_true", help="forget the cached sweep of the chosen cases' data sets")
    add(
        "--output",
        type=Path,
        metavar="DIR",
        help="for the results (a folder in the cache, printed at the end)",
    )
    arguments = parser.parse_args()
    for pattern in arguments.cases:
        if not fnmatch.filter(CASES, pattern):
            parser.error(f"no case matches '{pattern}'; the cases are {' '.join(CASES)}")
    if (
        min(
            arguments.runs,
            arguments.finalists,
            arguments.cores,
            1 if arguments.ranks is None else arguments.ranks,
        )
        < 1
    ):
        parser.error("--runs, --finalists, --cores and --ranks must be at least 1")
    if arguments.cores > len(os.sched_getaffinity(0)):
        parser.error(f"--cores {arguments.cores}: only {len(os.sched_getaffinity(0))} are available")
    if arguments.only != "peers" and not os.access(arguments.program, os.X_OK):
        parser.error(f"{arguments.program} is missing: run ./run build")
    if not shutil.which("time"):
        parser.error("GNU time is missing: install the packages in tests/bench/packages.txt")
    chosen = [case for name, case in CASES.items() if any(fnmatch.fnmatch(name, p) for p in arguments.cases)]
    return arguments, chosen


def install_peers() -> None:
    missing = {package for library, package in PACKAGES.items() if not version_of(library)}
    for requirement in (HERE / "peers.txt").read_text().splitlines():
        if requirement.split(">=")[0] in missing:
            print(f"installing {requirement}", file=sys.stderr)
            if subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", requirement]).returncode:
                print(f"{requirement} cannot be installed here, and is left out", file=sys.stderr)
    importlib.invalidate_caches()


def setup(machine: Machine) -> dict[str, str]:
    versions = dict.fromkeys(
        f"{package} {version_of(library) or '**not installed**'}" for library, package in PACKAGES.items()
    )
    lines = {
        "CPU": f"{cpu_field('model name')}, {machine.cores} cores, {machine.instructions()}",
        "Peers": ", ".join(versions),
    }
    if machine.hold_to_avx2 and "avx512f" in cpu_field("flags").split():
        lines["Not held to AVX2"] = "scann and hnswlib, which have no switch for it"
    return lines


def time_kernels(machine: Machine, program: Path) -> list[str]:
    """The harness's lines for the vector sets, where it was built beside the program."""
    harness = program.parent / "tests" / "kernels" / "kernel_harness"
    lines = machine.run([harness, "--time"], 1).output.splitlines() if harness.exists() else []
    return [" ".join(line.split()) for line in lines if not line.startswith(("scalar", "making"))]


def main() -> int:
    arguments, cases = parse_arguments()
    if arguments.only != "dibit":
        install_peers()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: arguments.cores])
    machine = Machine(arguments.cores, arguments.avx2)
    sweep = Sweep(machine)
    folder = arguments.output or CACHE / "results" / f"{machine.instructions()}-{machine.cores}-cores"
    results = {"cases": {}} | load_json(folder / "results.json") | {"setup": setup(machine)}
    results["failures"] = sweep.failures
    if arguments.only != "peers":
        results["kernels"] = time_kernels(machine, arguments.program)
    if arguments.sweep_again:
        sweep.forget({case.data for case in cases})

    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="scratch-", dir=CACHE) as name:
        scratch, ranks = Path(name), arguments.ranks or machine.cores
        dibit = DibitSide(machine, scratch, arguments.program.resolve(), ranks, arguments.flags)
        ours, with_peers = None if arguments.only == "peers" else dibit, arguments.only != "dibit"
        release = None
        if ours and not arguments.no_release:
            release = DibitSide(machine, scratch, release_program(), ranks, [])
        contest = Contest(
            sweep,
            scratch,
            ours,
            with_peers,
            arguments.runs,
            arguments.retries,
            arguments.finalists,
            arguments.longest,
            not (arguments.only or arguments.no_curves),
            release,
        )
        for case in cases:
            try:
                if with_peers and case.has_peers() and not arguments.no_sweep:
                    sweep.complete(case.data)
                results["cases"][case.name] = contest.play(case, results["cases"].get(case.name, {}))
            except (MissingData, ImportError) as missing:
                results["cases"][case.name] = {"error": str(missing)}
            save_json(folder / "results.json", results)
            (folder / "results.md").write_text(report.markdown(results))

    chosen = {case.name: results["cases"][case.name] for case in cases}
    print(report.markdown(results | {"cases": chosen}))
    report.plot(results, sweep, folder / "recall-time.png")
    print(f"results.md, results.json and recall-time.png are in {folder}", file=sys.stderr)
    return int(any("error" in result for result in chosen.values()))


if __name__ == "__main__":
    sys.exit(main())
