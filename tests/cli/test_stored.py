"""Indexes and a checkpoint that release 1.0 stored. They are never made again, and must always open."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import command
from running import Namespace

STORED = Path(__file__).parent / "stored"
ROWS = np.load(STORED / "rows.npy").astype(np.float64)

# Each was built from rows 0 to 199 with these flags, and rows 200 to 239 were then added.
INDEXES = {
    "kept": "--metric l2 --projections 16 --ids names.txt",
    "codes": "--vectors none --projections 64 --cells 4",
    "paper": "--preset paper --num-tables 8 --hashes 4 --tables offset",
    "sparse": "--metric ip --projections 64 --cells 2, from the rows as LIBSVM",
}


def true_scores(name):
    if name == "kept":
        return -np.linalg.norm(ROWS[:, None] - ROWS, axis=2)
    rows = ROWS if name == "sparse" else ROWS / np.linalg.norm(ROWS, axis=1, keepdims=True)
    return rows @ rows.T


@pytest.mark.parametrize("name", INDEXES)
def test_it_opens_whole_and_its_codes_still_mean_the_same(dibit, tmp_path, name):
    facts = json.loads(dibit("info", STORED / name, "--verify", "--json").stdout)
    assert (facts["rows"], facts["generations"], facts["format_version"]) == (240, 2, 1)

    probes = 8 if name == "paper" else 2
    arguments = ["--no-refine", "--probes", probes, "--depth", 40, "--top", 5, "-o", "found.npy"]
    dibit("query", STORED / name, STORED / "rows.npy", *arguments, ranks=2)
    found, truth = np.load(tmp_path / "found.npy"), true_scores(name)
    exact = np.take_along_axis(truth, found["neighbor"], axis=1) * (-1 if name == "kept" else 1)
    assert np.mean(np.abs(found["score"] - exact) <= 3 * found["stderr"] + 0.02) > 0.9
    assert np.mean((found["neighbor"] == truth.argmax(axis=1)[:, None]).any(axis=1)) > 0.8


@pytest.mark.parametrize("name", ["kept", "paper", "sparse"])
def test_its_vectors_are_the_rows(dibit, tmp_path, name):
    dibit("query", STORED / name, STORED / "rows.npy", "--exact", "--top", 240, "-o", "found.npy")
    expected = -np.sort(-true_scores(name), axis=1) * (-1 if name == "kept" else 1)
    np.testing.assert_allclose(np.load(tmp_path / "found.npy")["score"], expected, rtol=1e-5, atol=1e-5)


def test_its_names_are_kept_and_it_can_grow(dibit, tmp_path):
    assert dibit("query", STORED / "kept", "--top", 1, input="name row-239\n").stdout.count("row-") == 2
    shutil.copytree(STORED / "codes", tmp_path / "codes")
    dibit("add", "codes", STORED / "rows.npy")
    assert json.loads(dibit("info", "codes", "--verify", "--json").stdout)["rows"] == 480


def test_a_stopped_join_resumes_to_the_right_result(dibit, tmp_path):
    """A limit on file size stopped it half-way. It wrote to /mnt, which a checkpoint remembers."""
    shutil.copytree(STORED / "checkpoint", tmp_path, dirs_exist_ok=True)
    join = ("join", "index", "--top", 20, "--max-distance", 36)
    line = command(
        *join, "--probes", 16, "--depth", 1000, "-o", "lists.tsv", "--checkpoint", "saved", ranks=2
    )
    with Namespace("--mount") as machine:
        machine.prepare("mount", "--bind", tmp_path, "/mnt")
        done = subprocess.run([*machine.enter("/mnt"), *line], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "rows already searched" in done.stderr, done.stderr
    dibit(*join, "--exact", "-o", "exact.tsv")
    assert (tmp_path / "lists.tsv").read_text() == (tmp_path / "exact.tsv").read_text()
    assert not [*tmp_path.glob("*.partial-*"), *tmp_path.glob("saved/*")]
