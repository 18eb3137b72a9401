"""Indexes and a checkpoint that release 1.0 stored. They are never made again, and must always open."""

import json
import os
import re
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


TEXTS = {
    "rows.csv": "id,x,y\na,1,2\nb,3,4.5\n",
    "rows.tsv": "1\t2\n3\t4.5\n",
    "rows.jsonl": '{"id": "a", "vector": [1, 2]}\n{"id": "b", "vector": [3, 4.5]}\n',
    "rows.svm": "0 1:2\n0 0:3 1:4.5\n",
    "rows.vec": "2 2\na 1 2\nb 3 4.5\n",
}
# What release 1.0 wrote into a checkpoint for each.
FINGERPRINTS = {
    "rows.csv": "e30c6238ac3535e2",
    "rows.tsv": "2c21be7894603cdb",
    "rows.jsonl": "8d72b7627bbfe3a4",
    "rows.svm": "5997fb3295b846ed",
    "rows.vec": "b927316e6f849ab1",
    "rows.npy": "dd7e154da270a2d8",
    "rows.fbin": "622bca640a972330",
    "rows.fvecs": "09433cffa01bc77e",
}


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_checkpoint_knows_data_files_as_it_did(dibit, tmp_path, name):
    values = ROWS.astype("<f4")
    binary = {
        "rows.npy": (STORED / "rows.npy").read_bytes(),
        "rows.fbin": np.array(values.shape, "<u4").tobytes() + values.tobytes(),
        "rows.fvecs": np.c_[np.full(len(values), values.shape[1], "<i4"), values.view("<i4")].tobytes(),
    }
    (tmp_path / name).write_bytes(binary.get(name) or TEXTS[name].encode())
    os.utime(tmp_path / name, (1e9, 1e9))
    shutil.copytree(STORED / "checkpoint" / "saved", tmp_path / "saved")
    said = dibit("join", name, "-o", "lists.tsv", "--checkpoint", "saved", status=1).stderr
    assert re.search(r"is now \d+ rows with fingerprint (\w+)", said)[1] == FINGERPRINTS[name]


def test_format_2_keeps_its_bits_labels_and_removals(dibit, tmp_path):
    """Built from the packed signs of rows 0 to 199, labelled by id % 3.

    Every seventh of those was then removed, and rows 200 to 239 were added."""
    index, ids = STORED.with_name("stored-2") / "bits", np.arange(240)
    facts = json.loads(dibit("info", index, "--verify", "--json").stdout)
    assert [facts[key] for key in ("rows", "removed_rows", "generations", "format_version")] == [
        240,
        29,
        3,
        2,
    ]
    dibit("join", index, "--match", "same", "--top", 3, "--exact", "-o", "found.npy", ranks=2)
    present = (ids % 7 != 0) | (ids >= 200)
    wanted = (ids[:, None] % 3 == ids % 3) & (ids[:, None] != ids) & present[:, None] & present
    true = np.where(wanted, ((ROWS[:, None] > 0) != (ROWS > 0)).sum(axis=2), np.inf)
    assert np.array_equal(np.load(tmp_path / "found.npy")["score"], np.sort(true, axis=1)[:, :3])


@pytest.mark.parametrize(
    "name, job",
    [
        ("lists", ("join", "rows.npy", "--top", 2)),
        ("pairs", ("join", "rows.npy", "--max-distance", 30)),
        ("groups", ("dedup", "rows.npy", "--max-distance", 30)),
    ],
)
def test_a_join_by_buckets_that_release_1_1_stopped_keeps_its_pairs(dibit, tmp_path, name, job):
    """A signal stopped each after a few waves, in /mnt."""
    shutil.copytree(STORED.with_name("stored-2") / "checkpoints", tmp_path, dirs_exist_ok=True)
    os.utime(tmp_path / "rows.npy", (1e9, 1e9))
    record = [("row", "<u8"), ("packed", "<u8"), ("key", "<f4"), ("unused", "<f4")]
    saved = np.fromfile(tmp_path / name / "dibit.work" / "pairs-1-0", record)
    job += ("--metric", "l2")
    line = command(*job, "--cells", 37, "--probes", 36, "-o", f"{name}.tsv", "--checkpoint", name, ranks=2)
    with Namespace("--mount") as machine:
        machine.prepare("mount", "--bind", tmp_path, "/mnt")
        done = subprocess.run([*machine.enter("/mnt"), *line], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "resuming from the checkpoint" in done.stderr, done.stderr
    assert not [*tmp_path.glob(f"{name}.tsv.partial-*"), *tmp_path.glob(f"{name}/*")]
    dibit(*job, "--exact", "-o", "exact.tsv")
    found, exact = (set((tmp_path / file).read_text().splitlines()) for file in (f"{name}.tsv", "exact.tsv"))
    assert len(found & exact) >= 0.99 * max(len(found), len(exact))
    if name == "pairs":
        pairs = {tuple(line.split("\t")[:2]) for line in found}
        assert {(str(row), str(packed - 1)) for row, packed, _, _ in saved.tolist()} <= pairs
