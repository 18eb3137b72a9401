"""Help, refusals of wrong usage, and the pages that must keep in step with the table of flags."""

import os
import re
import subprocess
from functools import cache

import pytest
from conftest import PROGRAM, ROOT

PACKAGE = ROOT / "jobs" / "package"
FLAG = r"--[a-z][a-z0-9-]*"


@cache
def says(*arguments):
    return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=True).stdout


def commands():
    return re.findall(r"^  ([a-z]+) ", says("--help").split("Commands:")[1], re.M)


def flags_of(command):
    return re.findall(rf"^  (?:-., )?({FLAG})", says(command, "--help-all"), re.M)


def all_flags():
    return {flag for command in commands() for flag in flags_of(command)}


def test_help_fits_a_screen_with_examples_first():
    assert {"build", "add", "query", "join", "dedup"} <= set(commands())
    for command in commands():
        text = says(command, "--help")
        assert len(text.splitlines()) <= 23, command
        assert text.index(f"dibit {command}") < text.index("Usage:")
        assert says("help", command) == text
        assert max(map(len, (says("--help") + says(command, "--help-all")).splitlines())) <= 80, command
    assert "--bin-width" in flags_of("join") and "--bin-width" not in says("join", "--help")


def test_the_examples_in_help_parse():
    for command in commands():
        examples = re.findall(rf"dibit ({command}\b.*)", says(command, "--help").split("Usage:")[0])
        assert examples
        for example in examples:
            assert says(*re.split(r" [|>]", example)[0].split(), "--help") == says(command, "--help")


def test_version_names_what_is_in_use(dibit):
    text = dibit("--version", env={**os.environ, "DIBIT_KERNELS": "scalar"}).stdout
    assert re.fullmatch(
        r"dibit \d+\.\d+\.\d+\nkernels: scalar .*\nMPI: Open MPI v.*\nBLAS: OpenBLAS .*\n", text
    )
    assert "abacus" in dibit("--version", env={**os.environ, "DIBIT_KERNELS": "abacus"}, status=2).stderr


def test_help_and_version_start_no_mpi(dibit):
    broken = {**os.environ, "OMPI_MCA_pml": "absent"}
    for arguments in (["--help"], ["--version"], ["join", "--help"], ["theory"]):
        assert dibit(*arguments, env=broken).stderr == ""
    started = subprocess.run([PROGRAM, "join", "x"], env=broken, capture_output=True, text=True)
    assert started.returncode != 0 and "absent" in started.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "a command is needed"),
        ("jion x", "did you mean 'join'?"),
        ("--top 3 join x", "a command must come before '--top'"),
        ("join x --recal 0.9", "did you mean --recall?"),
        ("join x --treads=2", "unknown flag --treads; did you mean --threads?"),
        ("join x --min_similarity 0.9", "did you mean --min-similarity?"),
        ("join x --check d", "unknown flag --check; did you mean --checkpoint?"),
        ("join x -output y", "did you mean --output?"),
        ("join x -top 5", "did you mean --top?"),
        ("join x --zzz", "'dibit join --help-all' lists the flags"),
        ("build x --recall 0.9", "build does not take --recall, which is for join, dedup, query"),
        ("join x --top", "--top needs a value"),
        ("join x -o --force", "--output needs a value"),
        ("join x --exact=yes", "--exact takes no value"),
        ("join x --top 0", "--top takes a whole number"),
        ("join x --top -3", "not '-3'"),
        ("join x --top 4294967296", "from 1 to 4294967295"),
        ("join x --top 2.5", "not '2.5'"),
        ("join x --seed 18446744073709551616", "below 2^64"),
        ("join x --recall 0", "--recall takes a number above 0"),
        ("join x --recall 95%", "not '95%'"),
        ("join x --min-similarity nan", "--min-similarity takes a number"),
        ("join x --memory 2X", "--memory takes a size"),
        ("join x --rows 5:5", "A below B"),
        ("join x --rows 100", "--rows takes A:B"),
        ("join x --metric dot", "--metric takes cosine|l2|ip|hamming, not 'dot'"),
        ("add x", "too few arguments; usage: dibit add INDEX DATA..."),
        ("build x", "build needs -o INDEX"),
        ("dedup x", "dedup needs --min-similarity"),
        ("join x --json", "cannot share standard output"),
        ("join x --json -o -", "cannot share standard output"),
        ("query x -o y", "need a file of queries"),
        ("query x y --socket s", "--socket takes the place"),
        ("query x --output-format npy", "takes tsv, csv, jsonl or pb"),
    ],
)
def test_wrong_usage_gets_one_line(dibit, line, message):
    done = dibit(*line.split(), status=2)
    assert done.stdout == "" and done.stderr.count("\n") == 1 and message in done.stderr


def test_ranks_speak_once(dibit):
    assert dibit("join", "x", "--recal", ranks=3, status=2).stderr.count("did you mean") == 1
    assert dibit("build", "x", ranks=3, status=2).stderr.count("build needs") == 1
    assert dibit("--help", ranks=3).stdout.count("Commands:") == 1


def test_the_man_page_keeps_in_step():
    page = PACKAGE / "dibit.1.in"
    source = page.read_text().replace("\\-", "-")
    assert set(re.findall(rf"^\.T[PQ]\n\.B[IR]? .*?({FLAG})", source, re.M)) == all_flags()
    assert set(re.findall(r"^\\fBdibit ([a-z]+)", source, re.M)) == set(commands())
    rendered = subprocess.run(
        ["groff", "-man", "-ww", "-z", page], capture_output=True, text=True, check=True
    )
    assert rendered.stderr == ""


def test_the_commands_page_keeps_in_step():
    page = (ROOT / "docs" / "commands.md").read_text()
    first_cells = "\n".join(re.findall(r"^\| (`-.*?) \| ", page, re.M))
    assert set(re.findall(FLAG, first_cells)) == all_flags()
    assert set(re.findall(r"^## ([a-z]+)$", page, re.M)) == set(commands())


def complete(*words):
    script = """source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _dibit "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}" """
    arguments = ["bash", "-c", script, "-", PACKAGE / "completion.bash", PROGRAM, *words]
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.split()


def test_completion_keeps_in_step():
    assert complete("") == [*commands(), "--help", "--version"]
    for command in commands():
        assert complete(command, "--") == flags_of(command)
    assert complete("join", "--metric", "") == ["cosine", "l2", "ip", "hamming"]
    assert complete("join", "--tables", "=", "u") == ["uniform"]
    assert complete("join", "--exact", "") == complete("join", "--projections", "") == []
