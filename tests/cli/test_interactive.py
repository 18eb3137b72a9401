"""Queries line by line: piped, and in a terminal."""

import json
import os
import pty
import random
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import command
from running import ranks_of
from samples import DATA, NAMES, QUERIES, SPARSE, cosines, nearest, sparse_text, write_samples


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("samples")
    write_samples(path)
    for line in (
        "data.npy -o plain",
        "data.npy --ids names.txt -o named",
        "data.npy --vectors none -o codes",
    ):
        subprocess.run(command("build", "-q", *line.split()), cwd=path, check=True)
    return path


def text_of(vector, separator=" "):
    return separator.join(map(str, vector))


def table_of(done):
    header, *lines = done.stdout.splitlines()
    assert header == "query\tneighbor\tscore"
    return [line.split("\t") for line in lines]


def neighbors_of(done):
    return [int(row[1]) for row in table_of(done)]


@pytest.mark.parametrize("ranks", [1, 3])
def test_every_way_to_write_a_vector(dibit, folder, ranks):
    query = QUERIES[0]
    lines = [
        "\ufeff" + text_of(query),
        text_of(query, ",") + "\r",
        "",
        "# a comment",
        f"  [ {text_of(query, ', ')} ]  ",
        text_of(query, "\t"),
        " ".join(reversed(sparse_text(query).split())),
    ]
    done = dibit("query", folder / "plain", "--exact", "--top", 4, "-q", input="\n".join(lines), ranks=ranks)
    table, best = table_of(done), nearest(query, 4)
    assert [(int(row[0]), int(row[1])) for row in table] == [(i, row) for i in range(5) for row in best]
    assert [float(row[2]) for row in table[:4]] == pytest.approx(cosines(query)[0, best], abs=1e-5)
    assert done.stderr == ""


def test_recall_is_reached_and_the_rank_count_changes_nothing(dibit, folder):
    lines = "\n".join(map(text_of, QUERIES))
    alone, spread = (dibit("query", folder / "plain", input=lines, ranks=ranks) for ranks in (1, 2))
    assert alone.stdout == spread.stdout
    found = np.reshape(neighbors_of(alone), (50, 10))
    assert np.mean([np.isin(found[i], nearest(query, 10)) for i, query in enumerate(QUERIES)]) >= 0.92


def test_rows_names_and_settings(dibit, folder):
    lines = ":top 2\nrow 7\n:recall 0.999\n:top 3\nname item-1999\n:stats\n:help\n:quit\nrow 8\n"
    done = dibit("query", folder / "named", input=lines, ranks=2)
    expected = [
        [NAMES[row], NAMES[i]] for row, top in ((7, 2), (1999, 3)) for i in nearest(DATA[row], top + 1)[1:]
    ]
    assert [row[:2] for row in table_of(done)] == expected
    for said in ("2,000 rows of dimension 32, cosine, on 2 ranks", "top      3", "answered 2,", ":quit"):
        assert done.stderr.count(said) == 1


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_name_means_its_first_row(dibit, tmp_path, ranks):
    """Enough names to share their short hashes, and one that most rows have."""
    count = 200_000
    names = ["common" if row > 70_000 and row % 4 else f"n{row}" for row in range(count)]
    (tmp_path / "names.txt").write_text("\n".join(names))
    np.save(tmp_path / "line.npy", np.arange(count, dtype=np.float32)[:, None])
    rows = [*range(0, count, 5000), count - 4, 70_001]
    lines = "".join(f"name {names[row]}\n" for row in rows) + "name n70001"
    options = [
        "--ids",
        "names.txt",
        "--metric",
        "l2",
        "--exact",
        "--top",
        1,
        "--output-format",
        "jsonl",
        "-q",
    ]
    done = dibit("query", "line.npy", *options, input=lines, ranks=ranks)
    assert [json.loads(line)["query"] for line in done.stdout.splitlines()] == rows
    assert "no row named 'n70001'" in done.stderr


def test_a_bad_line_gets_one_message_and_the_loop_goes_on(dibit, folder):
    good = text_of(QUERIES[1])
    bad = {
        "1 2 3": "dimension 3, but the index has 32",
        "1 2 x": "'x' is not a number",
        "1,,2": "a number is missing",
        "[1 2": "closing ] is missing",
        "[]": "dimension 0",
        text_of(["1e99", *QUERIES[1][1:]]): "coordinate 0 is not a finite",
        "3:1 3:2": "coordinate 3 is given twice",
        "32:1": "past the last, 31",
        "3:1 4": "'4' is not index:value",
        "hello": "is not a vector",
        "row 2000": "no row 2000",
        "row -1": "not '-1'",
        "row": "row takes",
        "name nobody": "name",
        ":top 0": ":top takes",
        ":top 4000000000": "top",
        ":recall 7": "recall",
        ":tpo 3": "unknown command",
        "1\0 2": "zero bytes",
    }
    done = dibit("query", folder / "plain", "--exact", "-q", input="\n".join([*bad, good]), ranks=2)
    for number, (message, expected) in enumerate(zip(done.stderr.splitlines(), bad.values(), strict=True), 1):
        assert message.startswith(f"dibit: line {number}: ") and expected in message
    assert [row[:2] for row in table_of(done)] == [["10", str(row)] for row in nearest(QUERIES[1], 10)]


def test_any_line_gets_an_answer_or_a_message(dibit, folder):
    noise = random.Random(3)
    pieces = [
        "[",
        "]",
        ",",
        ":",
        " ",
        "\t",
        "1",
        "31",
        "-",
        ".",
        "e9",
        "e99",
        "0x",
        "nan",
        "row ",
        "3:1",
        "\u00e9",
    ]
    lines = ["".join(noise.choices(pieces, k=noise.randint(1, 5))) for _ in range(2000)]
    lines = [line for line in lines if line.strip()]
    done = dibit(
        "query", folder / "plain", "--output-format", "jsonl", "--top", 1, "-q", input="\n".join(lines)
    )
    answers, messages = done.stdout.splitlines(), done.stderr.splitlines()
    assert answers and len(answers) + len(messages) == len(lines)


def test_sparse_rows(dibit, folder):
    lines = [
        sparse_text(SPARSE[5], first=1),
        text_of(SPARSE[5]),
        sparse_text(SPARSE[5], first=1) + " 900:1e-3",
    ]
    (folder / "one.svm").write_text("".join(f"0 {sparse_text(row, first=1)}\n" for row in SPARSE))
    done = dibit("query", folder / "one.svm", "--one-based", "--exact", input="\n".join(lines), ranks=2)
    assert neighbors_of(done) == nearest(SPARSE[5], 10, SPARSE) * 3


def test_estimates_come_with_their_errors(dibit, folder):
    lines = dibit("query", folder / "codes", input="row 3\n" + text_of(QUERIES[0])).stdout.splitlines()
    assert lines[0] == "query\tneighbor\tscore\tstderr" and len(lines) == 21
    assert all(float(line.split("\t")[3]) > 0 for line in lines[1:])


def test_a_threshold_as_json_lines(dibit, folder):
    options = ["--min-similarity", 0.9, "--exact", "--output-format", "jsonl"]
    (line,) = dibit("query", folder / "plain", *options, input=text_of(QUERIES[2])).stdout.splitlines()
    expected = nearest(QUERIES[2], np.sum(cosines(QUERIES[2]) >= 0.9))
    assert expected and json.loads(line)["neighbors"] == expected


def test_a_terminal_gets_a_prompt_and_each_answer_at_once(folder):
    keyboard, terminal = pty.openpty()
    line = command("query", folder / "plain", "--exact", "--top", 1, "-q")
    with subprocess.Popen(
        line, stdin=terminal, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        assert run.stdout.readline().startswith("query")
        for row in (4, 5):
            os.write(keyboard, f"row {row}\n".encode())
            assert run.stdout.readline().startswith(f"{row}\t{nearest(DATA[row], 2)[1]}\t")
        os.write(keyboard, b"\x04")
        assert run.wait(timeout=30) == 0 and run.stderr.read() == "dibit> " * 3 + "\n"
    os.close(keyboard)
    os.close(terminal)


def test_idle_ranks_sleep(folder):
    line = command("query", folder / "plain", "-q", ranks=2)
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        ranks = ranks_of(run.pid)
        assert len(ranks) == 2
        # A rank that spins is always runnable, however busy the machine is.
        states = []
        while len(states) < 2 * 100:
            states += [Path(f"/proc/{rank}/stat").read_text().split()[2] for rank in ranks]
            time.sleep(0.005)
        assert min(states[0::2].count("S"), states[1::2].count("S")) > 30
        run.stdin.write(b":quit\n")
        run.stdin.close()
        assert run.wait(timeout=30) == 0
