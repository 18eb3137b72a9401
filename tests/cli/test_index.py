"""The index on disk: its bytes, its size, growth, and what becomes of a damaged one."""

import json
import shutil
import struct

import numpy as np
import pytest
from conftest import command, unsanitized
from running import clustered, contents, started


@pytest.fixture
def rows(tmp_path):
    values = clustered(5000)
    np.save(tmp_path / "rows.npy", values)
    np.save(tmp_path / "queries.npy", clustered(20, seed=1))
    return values


def info(dibit, path, *more, ranks=1):
    return json.loads(dibit("info", path, "--json", *more, ranks=ranks).stdout)


def payload(path):
    """A block file's content, found from the file's size as docs/index-format.md describes it."""
    data = path.read_bytes()
    blocks = -(-(len(data) - 8) // (16384 + 8))
    return data[: len(data) - 8 * (blocks + 1)]


def stored_vectors(index, dtype):
    folders = [index, *sorted(index.glob("generation-*"))]
    return np.frombuffer(b"".join(payload(f) for g in folders for f in sorted(g.glob("vectors-*"))), dtype)


@pytest.mark.parametrize(
    "options", [(), ("--vectors", "none"), pytest.param(("--preset", "paper"), marks=unsanitized)]
)
def test_the_same_build_twice_gives_the_same_bytes(dibit, tmp_path, rows, options):
    dibit("build", "rows.npy", "-o", "first", *options, ranks=3)
    (tmp_path / "rows.npy").touch()
    dibit("build", "rows.npy", "-o", "second/", *options, ranks=3)
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_vectors_keep_their_type_and_info_tells_the_truth(dibit, tmp_path):
    values = np.random.default_rng(0).integers(1, 256, size=(5001, 33), dtype=np.uint8)
    values[7] = 0
    np.save(tmp_path / "bytes.npy", values)
    dibit("build", "bytes.npy", "-o", "index", "--projections", 64, "--seed", 2**63 + 1, ranks=3)
    assert np.array_equal(stored_vectors(tmp_path / "index", np.uint8), values.ravel())
    told = info(dibit, "index", "--verify", ranks=2)
    expected = {"kind": "index", "rows": 5001, "dimension": 33, "type": "uint8", "metric": "cosine"}
    assert told | expected | {"projections": 64, "seed": 2**63 + 1, "zero_rows": 1, "verified": True} == told
    assert told["bytes"] == sum(
        len(data) for name, data in contents(tmp_path / "index").items() if name != "manifest"
    )
    assert "5,001" in dibit("info", "index").stdout
    assert info(dibit, "bytes.npy")["kind"] == "data"


def test_verify_finds_a_bad_value_in_a_data_file(dibit, tmp_path, rows):
    dibit("info", "rows.npy", "--verify")
    rows[4321, 5] = np.nan
    np.save(tmp_path / "rows.npy", rows)
    assert "rows.npy: row 4321" in dibit("info", "rows.npy", "--verify", ranks=2, status=1).stderr


@pytest.mark.parametrize("projections", [64, 200])
def test_a_row_without_its_vector_takes_at_most_a_quarter_of_k_and_16_bytes(dibit, tmp_path, projections):
    np.save(tmp_path / "rows.npy", clustered(8000, 200))
    dibit("build", "rows.npy", "-o", "index", "--vectors", "none", "--projections", projections)
    growing = [
        data for name, data in contents(tmp_path / "index").items() if name not in ("model", "witness")
    ]
    assert sum(map(len, growing)) / 8000 <= projections / 4 + 16


def test_only_an_index_is_replaced_and_only_by_force(dibit, tmp_path, rows):
    (tmp_path / "index").mkdir()
    dibit("build", "rows.npy", "-o", "index")
    before = contents(tmp_path)
    assert "--force" in dibit("build", "queries.npy", "-o", "index", status=1, ranks=2).stderr
    for taken in ("rows.npy", "."):
        assert "is not an index" in dibit("build", "queries.npy", "-o", taken, "--force", status=1).stderr
    assert contents(tmp_path) == before

    (tmp_path / "index" / "notes.txt").write_text("mine")
    assert "notes.txt" in dibit("build", "queries.npy", "-o", "index", "--force", status=1).stderr
    (tmp_path / "index" / "notes.txt").unlink()
    (tmp_path / "link").symlink_to("index")
    dibit("build", "link", "-o", "link", "--force", "--metric", "l2")
    assert info(dibit, "index")["metric"] == "l2"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["index", "link", "queries.npy", "rows.npy"]


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "checksum": flip,
    "missing": lambda path: path.unlink(),
}


@pytest.mark.parametrize(
    "options, names",
    [
        ((), ["manifest", "model", "records-000001", "vectors-000003"]),
        (("--vectors", "none", "--ids", "names.txt"), ["witness", "names-000000"]),
    ],
)
def test_a_damaged_file_is_refused_by_name(dibit, tmp_path, rows, options, names):
    (tmp_path / "names.txt").write_text("".join(f"row {i}\n" for i in range(len(rows))))
    dibit("build", "rows.npy", "-o", "index", *options)
    for name in names:
        path = tmp_path / "index" / name
        whole = path.read_bytes()
        for cause, damage in DAMAGE.items():
            damage(path)
            runs = [dibit("info", "index", "--verify", status=1)]
            if cause == "checksum":
                reading = ["--no-refine"] if name.startswith("records") else []
                runs.append(dibit("join", "index", *reading, "-o", "out.tsv", status=1, ranks=2))
            for run in runs:
                assert run.stderr.count(f"index/{name}") == 1 and cause in run.stderr
            assert not list(tmp_path.glob("out.tsv*"))
            path.write_bytes(whole)


def test_newer_and_mixed_indexes_are_refused(dibit, tmp_path, rows):
    index = tmp_path / "index"
    dibit("build", "rows.npy", "-o", "index")
    dibit("build", "rows.npy", "-o", "other", "--seed", 5)
    dibit("add", "other", "queries.npy")
    shutil.copytree(tmp_path / "other" / "generation-2", index / "generation-2")
    assert "generation 2 belongs to another index" in dibit("info", "index", status=1).stderr
    shutil.rmtree(index / "generation-2")
    shutil.copy(index / "records-000000", index / "records-000001")
    assert "records-000001" in dibit("info", "index", status=1).stderr
    manifest = (index / "manifest").read_bytes()
    (index / "manifest").write_bytes(manifest[:8] + struct.pack("<I", 3) + manifest[12:])
    assert "format version 3" in dibit("query", "index", "queries.npy", status=1).stderr
    dibit("build", "rows.npy", "-o", "index", "--force")


@pytest.mark.parametrize("options", [(), ("--vectors", "none"), ("--tables", "uniform", "--num-tables", 8)])
def test_added_rows_are_found_under_the_next_ids(dibit, tmp_path, rows, options):
    more = clustered(1500, seed=2)
    np.save(tmp_path / "more.npy", more)
    np.save(tmp_path / "half.npy", clustered(3, seed=3).astype(np.float16))
    dibit("build", "rows.npy", "-o", "index", *options)
    before = contents(tmp_path / "index")
    assert "rebuild" not in dibit("add", "index", "more.npy", ranks=3).stderr
    assert json.loads(dibit("add", "index", "half.npy", "--json").stdout)["rows"] == 6503
    assert before.items() <= contents(tmp_path / "index").items()
    told = info(dibit, "index", "--verify")
    assert (told["rows"], told["generations"]) == (6503, 3)
    found = np.loadtxt(
        dibit("query", "index", "more.npy", "half.npy", "--top", 1).stdout.splitlines(), skiprows=1
    )
    assert np.mean(found[:, 1] == 5000 + found[:, 0]) > 0.99


def test_add_keeps_names_and_sparse_rows(dibit, tmp_path):
    (tmp_path / "old.svm").write_text("".join(f"0 {i}:1 {i + 1}:2\n" for i in range(50)))
    (tmp_path / "old.txt").write_text("".join(f"old{i}\n" for i in range(50)))
    (tmp_path / "new.svm").write_text("0 3:1 900:9\n0 900:1\n")
    (tmp_path / "new.txt").write_text("first\nsecond\n")
    dibit("build", "old.svm", "--ids", "old.txt", "-o", "index", ranks=2)
    assert "--ids" in dibit("add", "index", "new.svm", status=1).stderr
    dibit("add", "index", "new.svm", "--ids", "new.txt", ranks=2)
    last = dibit("join", "index", "--top", 1, "--exact").stdout.splitlines()[-1].split("\t")
    assert last[:2] == ["second", "first"] and float(last[2]) == pytest.approx(9 / 82**0.5)


def test_add_warns_of_drift_and_growth_and_refuses_what_does_not_fit(dibit, tmp_path, rows):
    np.save(tmp_path / "far.npy", np.random.default_rng(0).normal(size=(500, 32)).astype(np.float32))
    np.save(tmp_path / "many.npy", clustered(40000, seed=4))
    np.save(tmp_path / "wide.npy", clustered(5, 48))
    np.save(tmp_path / "bytes.npy", np.abs(rows * 20).astype(np.uint8))
    dibit("build", "rows.npy", "-o", "index")
    dibit("build", "bytes.npy", "-o", "bytes")
    assert "drifted" in dibit("add", "index", "far.npy").stderr
    assert "grown to 9 times" in dibit("add", "index", "many.npy").stderr
    before = contents(tmp_path)
    assert "48" in dibit("add", "index", "wide.npy", status=1).stderr
    assert "uint8" in dibit("add", "bytes", "rows.npy", status=1).stderr
    assert "not an index" in dibit("add", "rows.npy", "far.npy", status=1).stderr
    assert contents(tmp_path) == before


def test_writers_at_once_lose_no_row_they_claim_to_have_added(dibit, tmp_path, rows):
    parts = [clustered(20000 + i, seed=10 + i) for i in range(2)]
    for i, part in enumerate(parts):
        np.save(tmp_path / f"{i}.npy", part)
    dibit("build", "rows.npy", "-o", "index")
    with (
        started(command("add", "index", "0.npy"), tmp_path) as first,
        started(command("add", "index", "1.npy"), tmp_path) as second,
    ):
        messages = [job.communicate(timeout=120)[1] for job in (first, second)]
    winners = [part for part, job in zip(parts, (first, second), strict=True) if job.returncode == 0]
    assert winners and sum("another writer" in message for message in messages) == 2 - len(winners)
    dibit("info", "index", "--verify")
    stored = stored_vectors(tmp_path / "index", np.float32).reshape(-1, 32)
    assert any(np.array_equal(stored, np.vstack([rows, *order])) for order in (winners, winners[::-1]))
    assert not list(tmp_path.rglob("*.partial-*"))


def test_a_reader_goes_on_with_the_generation_it_opened(dibit, tmp_path, rows):
    dibit("build", "rows.npy", "-o", "index")
    expected = dibit("join", "index").stdout
    with started(command("join", "index"), tmp_path) as reader:
        # The pipe is far too small for the output, so the reader waits in the middle of its work.
        header = reader.stdout.readline()
        dibit("add", "index", "rows.npy")
        assert reader.poll() is None
        assert header + reader.stdout.read() == expected
        assert reader.wait(60) == 0
