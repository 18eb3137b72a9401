"""From files to answers: every format, and the inputs that other tools have got wrong."""

import gzip
import io
import os
import resource
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from answers import METRICS, Truth, clustered
from conftest import PROGRAM, command, unsanitized
from input_files import bins, csr, lines, save_every_format
from scipy.sparse import csr_matrix
from sklearn.datasets import dump_svmlight_file

# Small inputs are searched exactly unless the codes are asked for.
PATHS = {"exact": ["--exact"], "coded": ["--probes", "1000", "--depth", "200"]}
each_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS.keys())


@pytest.fixture
def found(dibit, tmp_path):
    """Runs a search, and gives its top-T lists and what it said."""

    def run(*arguments, ranks=1):
        said = dibit(*arguments, "--threads", 1, "-o", "found.npy", "--force", ranks=ranks).stderr
        return np.load(tmp_path / "found.npy"), said

    return run


def test_every_format_gives_the_same_answers(found, tmp_path):
    rows = np.random.default_rng(0).integers(0, 128, size=(120, 12))
    paths = save_every_format(tmp_path, rows)
    truth = Truth("l2", rows)
    reference, _ = found("join", "f4.npy", "--metric", "l2")
    assert truth.list_recall(reference) == 1
    for path in [path for path in paths if "fortran" not in path or path.startswith("f8")]:
        assert np.array_equal(found("join", path, "--metric", "l2")[0], reference), path
    for path in ["a.csv", "a.svm.gz", "a.h5:packed"]:
        assert np.array_equal(found("join", path, "--metric", "l2", ranks=3)[0], reference), path

    # All the files as one set of queries: each must get the same lists.
    others = ["a.svm", "a.svm.gz", "a.csr", "a.list", "a.h5"]
    dense = [path for path in paths if path not in others] + ["a.h5:train"]
    reference, _ = found("query", "f4.npy", "f4.npy")
    assert Truth("cosine", rows, rows).list_recall(reference) == 1
    (tmp_path / "all.list").write_text("\n".join(dense))
    together, _ = found("query", "f4.npy", "all.list", "--id-column", "none", ranks=3)
    assert np.array_equal(together, np.tile(reference, (len(dense), 1)))


def test_an_ann_benchmarks_file_works_as_it_is(dibit, found, tmp_path):
    rows, queries = clustered(300), clustered(20, seed=1)
    with h5py.File(tmp_path / "set.hdf5", "w") as file:
        file.update(train=rows, test=queries)
        file.attrs["distance"] = "euclidean"
    dibit("build", "set.hdf5", "-o", "index")
    assert Truth("l2", rows, queries).list_recall(found("query", "index", "set.hdf5")[0]) == 1


def test_names_are_kept_in_the_index(dibit, tmp_path):
    (tmp_path / "words.vec").write_text("3 2\ncat 1 0.1\ndog 1 0.2\nné -1 3\n", encoding="utf-16")
    (tmp_path / "queries.csv").write_text("id;x;y\nkitten;1,0;0,09\nborn;-1;2,5\n")
    dibit("build", "words.vec", "-o", "index", ranks=3)
    answer = dibit("query", "index", "queries.csv", "--top", 1, encoding="utf-8")
    assert [line.split("\t")[:2] for line in answer.stdout.splitlines()[1:]] == [
        ["kitten", "cat"],
        ["born", "né"],
    ]
    assert "commas in numbers are taken as decimal marks" in answer.stderr


@each_path
def test_zero_rows_are_left_out_and_shift_nothing(found, tmp_path, path):
    rows = clustered(300)
    rows[[0, 150, 299]] = 0
    np.save(tmp_path / "a.npy", rows)
    dump_svmlight_file(rows, np.zeros(300), str(tmp_path / "a.svm"))
    for name, ranks in [("a.npy", 3), ("a.svm", 1)]:
        lists, said = found("join", name, *path, ranks=ranks)
        assert Truth("cosine", rows).list_recall(lists) >= 0.99
        assert (lists["neighbor"][[0, 150, 299]] == -1).all()
        assert [line.count("3 ") for line in said.splitlines() if "zero" in line] == [1]


@each_path
def test_nan_and_infinity_are_named_or_skipped(dibit, found, tmp_path, path):
    rows = clustered(300)
    rows[207, 3], rows[250, 0] = np.nan, np.inf
    np.save(tmp_path / "a.npy", rows[:200])
    (tmp_path / "b.csv").write_text(lines(rows[200:]))
    for ranks in [1, 3]:
        said = dibit("join", "a.npy", "b.csv", *path, "-o", "out.tsv", ranks=ranks, status=1).stderr
        assert said.count("b.csv: row 7") == 1 and "--skip-invalid" in said
    assert not list(tmp_path.glob("out*"))
    lists, _ = found("join", "a.npy", "b.csv", *path, "--skip-invalid")
    rows[[207, 250]] = 0
    assert Truth("cosine", rows).list_recall(lists) >= 0.99
    assert (lists["neighbor"][[207, 250]] == -1).all()


@each_path
def test_copies_find_each_other_at_distance_zero(found, tmp_path, path):
    np.save(tmp_path / "a.npy", np.tile(clustered(5) * 100, (100, 1)))
    lists, _ = found("join", "a.npy", "--metric", "l2", "--top", 99, *path, ranks=3)
    copies = [[other for other in range(row % 5, 500, 5) if other != row] for row in range(500)]
    assert np.array_equal(lists["neighbor"], copies) and (lists["score"] == 0).all()


@each_path
def test_few_rows(dibit, found, tmp_path, path):
    for count, ranks in [(4, 1), (1, 1), (2, 3)]:
        np.save(tmp_path / "a.npy", clustered(count))
        lists, _ = found("join", "a.npy", "--top", 6, *path, ranks=ranks)
        assert lists.shape == (count, 6) and Truth("cosine", clustered(count)).list_recall(lists) == 1
        assert ((lists["neighbor"] >= 0).sum(axis=1) == count - 1).all()
    np.save(tmp_path / "a.npy", np.zeros((0, 32)))
    assert "a.npy: there are no rows" in dibit("join", "a.npy", *path, status=1).stderr


@each_path
def test_every_dimension_from_1_to_33(found, tmp_path, path):
    """The build with sanitizers sees any read past a row."""
    for dimension in range(1, 34):
        metric, kind = METRICS[dimension % 3], ["f4", "i1", "u1", "f2"][dimension % 4]
        rows = np.random.default_rng(dimension).integers(0, 100, size=(70, dimension)) - 50 * (kind != "u1")
        np.save(tmp_path / "a.npy", rows.astype(kind))
        lists, _ = found("join", "a.npy", "--metric", metric, *path)
        assert Truth(metric, rows).list_recall(lists) == 1, dimension


def test_mismatched_queries_are_refused_with_both_sides(dibit, tmp_path):
    np.save(tmp_path / "a.npy", clustered(50, 32))
    np.save(tmp_path / "b.npy", clustered(5, 31))
    dibit("build", "a.npy", "-o", "index")
    for line in [
        ("query", "index", "b.npy"),
        ("join", "b.npy", "--with", "a.npy"),
        ("add", "index", "b.npy"),
    ]:
        said = dibit(*line, status=1).stderr
        assert "31" in said and "32" in said
    done = subprocess.run(
        command("query", "index", "a.npy", "--metric", "l2"), cwd=tmp_path, capture_output=True
    )
    assert done.returncode in (1, 2) and b"l2" in done.stderr and b"cosine" in done.stderr


def test_the_advice_for_a_cut_file_works(dibit, found, tmp_path):
    rows = clustered(100)
    (tmp_path / "a.fbin").write_bytes(bins(rows)[:-200])
    assert dibit("join", "a.fbin", ranks=3, status=1).stderr.count("--rows 0:98 takes just those") == 1
    assert Truth("cosine", rows[:98]).list_recall(found("join", "a.fbin", "--rows", "0:98")[0]) == 1


@each_path
def test_sparse_rows_of_dimension_2_to_the_31(dibit, found, tmp_path, path):
    rows = np.maximum(clustered(200) - 0.5, 0)
    narrow = csr_matrix(rows)
    columns = np.linspace(0, 2**31 - 1, 32).astype(np.int64)
    wide = csr_matrix((narrow.data, columns[narrow.indices], narrow.indptr), shape=(200, 2**31))
    (tmp_path / "a.csr").write_bytes(csr(wide))
    # The queries lack the first and the last column, so their file alone tells neither base nor dimension.
    rows[:20, [0, 31]] = 0
    pairs = [" ".join(f"{columns[i]}:{row[i]}" for i in np.flatnonzero(row)) for row in rows[:20]]
    (tmp_path / "q.svm").write_text("".join(f"0 {line}\n" for line in pairs))
    dibit("build", "a.csr", "-o", "index", "--memory", "256M")
    lists, _ = found("query", "index", "q.svm", *path, ranks=3)
    assert Truth("cosine", narrow.toarray(), rows[:20]).list_recall(lists) == 1


@pytest.mark.slow
def test_more_than_2_to_the_31_values(found, tmp_path):
    """In a file with a hole, the only rows that are not zero are the first and those past 2^31 bytes."""
    width, count = 2**14, 2**17 + 8
    rows = np.random.default_rng(0).integers(0, 256, size=(9, width), dtype="u1")
    with open(tmp_path / "a.u8bin", "wb") as file:
        file.write(np.array([count, width], "u4").tobytes() + rows[0].tobytes())
        file.seek(8 + 2**31)
        file.write(rows[1:].tobytes())
    np.save(tmp_path / "q.npy", rows[[8, 0]])
    lists, _ = found("query", "a.u8bin", "q.npy", "--exact", "--top", 9, "--memory", "512M")
    ids = np.r_[0, 2**17 : count]
    assert np.array_equal(lists["neighbor"], ids[np.argsort(-Truth("cosine", rows, rows[[8, 0]]).goodness)])


def test_a_pipe_is_read_like_a_file(found, tmp_path):
    rows = clustered(200)
    array = io.BytesIO()
    np.save(array, np.asfortranarray(rows))
    os.mkfifo(tmp_path / "pipe")
    for content in [gzip.compress(lines(rows).encode()), array.getvalue()]:
        (tmp_path / "source").write_bytes(content)
        with subprocess.Popen(["cp", "source", "pipe"], cwd=tmp_path) as writer:
            try:
                assert Truth("cosine", rows).list_recall(found("join", "pipe", ranks=3)[0]) == 1
            finally:
                writer.kill()


@pytest.mark.parametrize("name, change", [("1.fbin", "missing"), ("2.fbin", "not the same on every rank")])
def test_a_file_that_one_rank_sees_differently(tmp_path, name, change):
    (tmp_path / "a").mkdir()
    for number in (1, 2):
        (tmp_path / "a" / f"{number}.fbin").write_bytes(bins(clustered(50, seed=number)))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "b" / name).unlink()
    if change != "missing":
        (tmp_path / "b" / name).write_bytes(bins(clustered(50, seed=3)))
    job = [PROGRAM, "join", "1.fbin", "2.fbin"]
    line = [
        *command(ranks=2)[:-1],
        "--wdir",
        tmp_path / "a",
        *job,
        ":",
        "-np",
        "1",
        "--wdir",
        tmp_path / "b",
        *job,
    ]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and done.stderr.count(name) == 1 and change in done.stderr


def test_more_files_than_descriptors(dibit, tmp_path):
    rows = clustered(400)
    (tmp_path / "parts").mkdir()
    for number, row in enumerate(rows):
        np.save(tmp_path / "parts" / f"{number}.npy", row[None])
    dibit(
        "join",
        "parts",
        "-o",
        "a.npy",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128)),
    )
    assert Truth("cosine", rows).list_recall(np.load(tmp_path / "a.npy")) == 1


@unsanitized
def test_text_larger_than_the_cap_is_spilled(tmp_path):
    """40 MB of text is 80 MB of rows. A small process takes the measure, since a child starts from its
    parent's peak."""
    (tmp_path / "a.csv").write_text(("7," * 99 + "7\n") * 199_999 + "0," * 99 + "1\n")
    (tmp_path / "q.csv").write_text("0," * 99 + "5\n")
    job = command("query", "a.csv", "q.csv", "--exact", "--top", 1, "--memory", "64M", "--threads", 1)
    measure = (
        "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-S", "-c", measure, *job], cwd=tmp_path, capture_output=True, text=True
    )
    *answer, peak = done.stdout.splitlines()
    assert answer[1:] == ["0\t199999\t1.0"], done.stderr
    assert int(peak) < 64 * 1024
