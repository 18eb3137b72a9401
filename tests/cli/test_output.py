"""Every output loads in its usual Python library, and goes where a user sends it."""

import io
import json
import os
import subprocess
import threading

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from answers import clustered
from conftest import ROOT, command
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, proto

ROWS = clustered(6, 8)
JOIN = ("join", "rows.npy", "--exact")
NAMES = ["=1+1", '"open', 'a,b;"c"', "tab\there", "back\\slash", "é\x1b😀"]


@pytest.fixture(autouse=True)
def rows(tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)


def messages(path, name):
    schema = path.with_suffix(".schema")
    subprocess.run(["protoc", f"-I{ROOT / 'proto'}", f"-o{schema}", "results.proto"], check=True)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(descriptor_pb2.FileDescriptorSet.FromString(schema.read_bytes()).file[0])
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
    stream = io.BytesIO(path.read_bytes())
    while (message := proto.parse_length_prefixed(kind, stream)) is not None:
        yield message


def padded_entries(ids, scores, padding):
    assert ids.shape == (6, 7) and (ids[:, 5:] == -1).all() and (scores[:, 5:] == padding).all()
    return [(q, ids[q, i], scores[q, i]) for q in range(6) for i in range(5)]


def load(path):
    """(query, neighbor, cosine) for each entry."""
    if path.suffix in (".tsv", ".csv"):
        table = pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",")
        assert list(table) == ["query", "neighbor", "score"]
        return table.to_numpy()
    if path.suffix == ".jsonl":
        return pd.read_json(path, lines=True).explode(["neighbors", "scores"]).to_numpy(float)
    if path.suffix == ".pb":
        return [
            (m.query, *pair)
            for m in messages(path, "dibit.Neighbors")
            for pair in zip(m.ids, m.scores, strict=True)
        ]
    if path.suffix == ".mtx":
        matrix = scipy.io.mmread(path)
        assert matrix.shape == (6, 6)
        return np.c_[matrix.row, matrix.col, matrix.data]
    if path.suffix == ".npy":
        return padded_entries(np.load(path)["neighbor"], np.load(path)["score"], -np.inf)
    if path.suffix == ".ibin":
        words = np.fromfile(path, "<i4")
        ids, scores = words[2:].reshape(2, *words[:2])
        return padded_entries(ids, scores.view("<f4"), -np.inf)
    with h5py.File(path) as file:
        assert file.attrs["distance"] == "angular"
        return padded_entries(file["neighbors"][:], 1 - file["distances"][:], -np.inf)


def true_entries():
    unit = ROWS / np.linalg.norm(ROWS, axis=1, keepdims=True)
    cosines = unit @ unit.T
    return np.array([(q, i, cosines[q, i]) for q in range(6) for i in np.argsort(-cosines[q])[1:]])


@pytest.mark.parametrize("extension", ["tsv", "csv", "jsonl", "npy", "ibin", "h5", "pb", "mtx"])
def test_lists_load_back(dibit, tmp_path, extension):
    dibit(*JOIN, "--top", 7, "-o", f"out.{extension}")
    np.testing.assert_allclose(load(tmp_path / f"out.{extension}"), true_entries(), atol=1e-6)
    np.savetxt(tmp_path / "truth.tsv", true_entries(), fmt=["%d", "%d", "%.8f"], delimiter="\t")
    measured = json.loads(dibit("eval", f"out.{extension}", "truth.tsv", "--json").stdout)
    assert measured["recall"] == 1 and measured["score_error"] < 1e-6


def test_ivecs_goes_through_a_fifo(dibit, tmp_path):
    os.mkfifo(tmp_path / "pipe.ivecs")
    received = []
    reader = threading.Thread(
        target=lambda: received.append((tmp_path / "pipe.ivecs").read_bytes()), daemon=True
    )
    reader.start()
    dibit(*JOIN, "--top", 6, "-o", "pipe.ivecs", ranks=2)
    reader.join()
    expected = np.c_[np.full(6, 6), true_entries()[:, 1].reshape(6, 5), np.full(6, -1)]
    assert np.array_equal(np.frombuffer(received[0], "<i4").reshape(6, 7), expected)
    assert (tmp_path / "pipe.ivecs").is_fifo()


def test_standard_output_and_null(dibit, tmp_path):
    text = dibit(*JOIN, ranks=3).stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(text), sep="\t"), true_entries(), atol=1e-6)
    (tmp_path / "log").write_text("before\n")
    with open(tmp_path / "log", "a") as log:
        subprocess.run(command(*JOIN, "-q", "-o", "/dev/stdout"), cwd=tmp_path, stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "before\n" + text
    assert json.loads(dibit(*JOIN, "-o", "/dev/null", "--json").stdout)["results"] == 30


def test_names_stay_text(dibit, tmp_path):
    lines = [json.dumps({"id": name, "vector": row.tolist()}) for name, row in zip(NAMES, ROWS, strict=True)]
    (tmp_path / "named.jsonl").write_text("\n".join(lines))
    for extension, ranks in [("tsv", 3), ("csv", 1), ("jsonl", 1), ("pb", 1)]:
        dibit("join", "named.jsonl", "--top", 1, "-o", f"out.{extension}", ranks=ranks)
    nearest = true_entries()[::5, 1].astype(int)
    escaped = ["=1+1", '\\"open', 'a,b;"c"', "tab\\there", "back\\\\slash", "é\\x1b😀"]
    for file, separator, names in [("out.tsv", "\t", escaped), ("out.csv", ",", ["'=1+1", *NAMES[1:]])]:
        table = pd.read_csv(tmp_path / file, sep=separator)
        assert list(table["query"]) == names and list(table["neighbor"]) == [names[i] for i in nearest]
    expected = [(NAMES[q], [NAMES[i]]) for q, i in enumerate(nearest)]
    objects = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert [(o["query_name"], o["neighbor_names"]) for o in objects] == expected
    assert [
        (m.query_name, list(m.names)) for m in messages(tmp_path / "out.pb", "dibit.Neighbors")
    ] == expected
    assert dibit("eval", "out.csv", "out.tsv").stdout.startswith("recall@1 1.0000")


def test_groups_load_back(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", ROWS[[0, 1, 0]])
    dedup = ("dedup", "rows.npy", "--min-similarity", 0.9999)
    assert dibit(*dedup).stdout == "row\tgroup\tkeep\n0\t0\t1\n1\t1\t1\n2\t0\t0\n"
    expected = [[0, 0, True], [1, 1, True], [2, 0, False]]
    dibit(*dedup, "-o", "out.jsonl")
    assert pd.read_json(tmp_path / "out.jsonl", lines=True).to_numpy().tolist() == expected
    dibit(*dedup, "-o", "out.pb")
    assert [[m.row, m.group, m.keep] for m in messages(tmp_path / "out.pb", "dibit.Membership")] == expected


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ((*JOIN, "-o", "old.tsv"), 1, "--force"),
        ((*JOIN, "-o", "absent/out.tsv"), 1, "absent/out.tsv: cannot create"),
        ((*JOIN, "-o", "out.orc"), 2, "--output-format"),
        ((*JOIN, "--min-similarity", 0.5, "-o", "out.ibin"), 2, "add --top"),
        (("dedup", "rows.npy", "--min-similarity", 0.5, "-o", "out.mtx"), 2, "cannot hold groups"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_nothing(dibit, tmp_path, arguments, status, cause):
    (tmp_path / "old.tsv").write_text("precious")
    assert dibit(*arguments, status=status).stderr.count(cause) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.tsv", "rows.npy"]
    assert (tmp_path / "old.tsv").read_text() == "precious"


def test_force_replaces_the_file_behind_a_link(dibit, tmp_path):
    (tmp_path / "real.tsv").write_text("old")
    (tmp_path / "link.tsv").symlink_to("real.tsv")
    dibit(*JOIN, "-o", "link.tsv", "--force")
    assert (tmp_path / "link.tsv").is_symlink() and len(load(tmp_path / "real.tsv")) == 30
