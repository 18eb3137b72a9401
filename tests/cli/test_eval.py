"""dibit eval, on files written by NumPy, h5py, pandas and SciPy."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

FORMATS = ["tsv", "csv", "jsonl", "npy", "ivecs", "ibin", "h5", "mtx"]


def save(path, ids, scores):
    """Saves [queries][top] lists of cosines; -1 pads."""
    ids, scores = np.asarray(ids, "<i4"), np.asarray(scores, "<f4")
    query, place = np.nonzero(ids >= 0)
    table = pd.DataFrame({"query": query, "neighbor": ids[query, place], "score": scores[query, place]})
    if path.suffix in (".tsv", ".csv"):
        table.to_csv(path, sep="\t" if path.suffix == ".tsv" else ",", index=path.suffix == ".csv")
    elif path.suffix == ".jsonl":
        lists = [
            {"scores": s[i >= 0].tolist(), "query": q, "neighbors": i[i >= 0].tolist()}
            for q, (i, s) in enumerate(zip(ids, scores, strict=True))
        ]
        path.write_text("\n".join(map(json.dumps, lists)))
    elif path.suffix == ".npy":
        np.save(path, np.asfortranarray(ids.astype(">i8")))
    elif path.suffix == ".ivecs":
        np.insert(ids, 0, ids.shape[1], axis=1).tofile(path)
    elif path.suffix == ".ibin":
        path.write_bytes(np.array(ids.shape, "<u4").tobytes() + ids.tobytes() + scores.tobytes())
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.attrs["distance"] = "angular"
            file.create_dataset("neighbors", data=ids, compression="gzip")
            file["distances"] = 1 - scores.astype(float)
    else:
        matrix = scipy.sparse.coo_matrix((table["score"], (query, table["neighbor"])))
        scipy.io.mmwrite(path, matrix, symmetry="general")
    return path.name


@pytest.fixture
def measure(dibit):
    return lambda *arguments: json.loads(dibit("eval", *arguments, "--json").stdout)


@pytest.mark.parametrize("extension", FORMATS)
def test_recall_matches_a_count_by_sets(measure, tmp_path, extension):
    random = np.random.default_rng(FORMATS.index(extension))
    scores = np.linspace(0.9, 0.1, 20) * np.ones((50, 1))
    truth = np.array([random.permutation(30)[:20] for _ in range(50)])
    found = np.array([random.permutation(30)[:10] for _ in range(50)])
    found[::7, 6:] = -1
    result = save(tmp_path / f"result.{extension}", found, scores[:, :10])
    exact = save(tmp_path / f"truth.{extension}", truth, scores)
    for flags, top in [((), 10), (("--top", 3), 3)]:
        hits = sum(len(set(a[:top]) & set(b[:top])) for a, b in zip(found, truth, strict=True))
        answer = measure(result, exact, *flags)
        assert (answer["top"], answer["found"], answer["true_pairs"]) == (top, hits, 50 * top)
        assert answer["recall"] == pytest.approx(hits / 50 / top)


@pytest.mark.parametrize(
    ("ids", "scores", "hits"),
    [
        ([1, 2, 4], [0.9, 0.5, 0.5], 3),  # a tie that the truth lists further down
        ([1, 8, 9], [0.9, 0.5, 0.5], 3),  # ties that only the result's scores show
        ([2, 3, 4], [0.5, 0.5, 0.5], 2),  # a tie cannot replace a better row
        ([1, 8, 8], [0.9, 0.5, 0.5], 2),  # a repeat counts once
        ([1, 1, 1], [0.9, 0.9, 0.9], 1),
        ([1, 8, 9], [0.9, 0.6, 0.4999], 1),
        ([1, 8, 9], [0.7, 0.5, 0.5], 1),  # scores that contradict the truth's prove nothing
    ],
)
def test_ties_count_fairly(measure, tmp_path, ids, scores, hits):
    truth = save(tmp_path / "truth.h5", [[1, 2, 3, 4]], [[0.9, 0.5, 0.5, 0.5]])
    assert measure(save(tmp_path / "result.ibin", [ids], [scores]), truth)["found"] == hits


def test_lists_of_varying_length_are_compared_as_pairs(dibit, measure, tmp_path):
    (tmp_path / "truth.tsv").write_bytes(b"\xef\xbb\xbf0\t1\r\n0\t2\r\n\r\n0\t5\r\n7\t9")
    pairs = [(7, 9, 0.9), (0, 5, 0.8), (3, 4, 0.7)]
    np.save(tmp_path / "result.npy", np.array(pairs, [("query", "i8"), ("neighbor", "i8"), ("score", "f4")]))
    answer = measure("result.npy", "truth.tsv")
    assert (answer["top"], answer["recall"], answer["extra_pairs"]) == (None, 0.5, 1)
    assert dibit("eval", "result.npy", "truth.tsv").stdout.startswith("pair recall 0.5000\n")


def test_names_match_across_formats(dibit, measure, tmp_path):
    (tmp_path / "truth.tsv").write_text('query\tneighbor\tscore\n=a\tb\\n"c"\t0.9\n=a\td,e\t0.8\n')
    (tmp_path / "result.csv").write_text('query,neighbor,score\n"\'=a","b\n""c""",0.9\n"\'=a","f",0.7\n')
    assert measure("result.csv", "truth.tsv")["recall"] == 0.5
    numbered = save(tmp_path / "result.ibin", [[1]], [[0.5]])
    assert "by name" in dibit("eval", numbered, "truth.tsv", status=1).stderr


@pytest.mark.parametrize("extension", ["npy", "ivecs", "ibin", "h5", "jsonl", "mtx"])
def test_a_cut_file_is_refused(dibit, tmp_path, extension):
    path = tmp_path / f"cut.{extension}"
    save(path, np.arange(40).reshape(4, 10), np.full((4, 10), 0.5))
    truth = save(tmp_path / "truth.tsv", [[1]], [[0.5]])
    path.write_bytes(path.read_bytes()[:-30])
    assert path.name in dibit("eval", path.name, truth, status=1).stderr


def test_files_that_cannot_be_compared_are_refused(dibit, tmp_path):
    one = save(tmp_path / "one.ibin", [[1, 2]], [[0.5, 0.4]])
    two = save(tmp_path / "two.ibin", [[1, 2], [3, 4]], [[0.5, 0.4]] * 2)
    (tmp_path / "groups.tsv").write_text("row\tgroup\tkeep\n0\t0\t1\n")
    (tmp_path / "empty.tsv").write_text("query\tneighbor\tscore\n")
    (tmp_path / "words.tsv").write_text("0\t1\t0.5\n0\t2\tmuch\n")
    for arguments, cause in [
        ((one, two), "answers 1 queries"),
        ((two, one, "--top", 3), "too few for --top 3"),
        (("groups.tsv", one), "duplicate groups"),
        ((one, "empty.tsv"), "no neighbours"),
        (("words.tsv", one), "words.tsv: line 2"),
        (("absent.tsv", one), "absent.tsv: cannot open"),
    ]:
        assert cause in dibit("eval", *arguments, status=1).stderr


def test_published_truths(dibit, measure, tmp_path):
    """big-ann's has squared distances and odd names. SISAP's counts from 1, and lists each row itself."""
    rows = np.random.default_rng(0).normal(size=(60, 6)).astype("f4")
    np.save(tmp_path / "rows.npy", rows)
    dibit("join", "rows.npy", "--metric", "l2", "--top", 5, "-o", "found.tsv")
    squares = ((rows[:, None] - rows) ** 2).sum(axis=2)
    ids, squares = squares.argsort()[:, :6], np.sort(squares)[:, :6]
    save(tmp_path / "truth.ibin", ids[:, 1:], squares[:, 1:])
    for name in ["bigann-10M", "query_gt100.bin", "truth.tsv"]:
        (tmp_path / name).write_bytes((tmp_path / "truth.ibin").read_bytes())
    with h5py.File(tmp_path / "sisap.h5", "w") as file:
        file.update({"knns": ids + 1, "dists": squares**0.5, "all/knns": ids + 1, "all/dists": squares})
        file.update({"mine": ids[:, 1:], "zero/knns": ids})
    for truth in [
        "bigann-10M",
        "query_gt100.bin",
        "truth.tsv --format ibin",
        "sisap.h5",
        "sisap.h5:all",
        "sisap.h5:all/knns",
    ]:
        report = measure("found.tsv", *truth.split())
        assert (report["recall"], report["top"], report["true_pairs"]) == (1, 5, 300), truth
        assert report["score_error"] < 1e-5, truth
    assert measure("found.tsv", "sisap.h5:mine")["recall"] == 1
    assert (
        "taken as squared"
        in dibit("eval", "-", "bigann-10M", input=(tmp_path / "found.tsv").read_text()).stdout
    )
    assert "count from 1" in dibit("eval", "found.tsv", "sisap.h5:zero", status=1).stderr
    assert "doesn't exist" in dibit("eval", "found.tsv", "sisap.h5:other", status=1).stderr
    assert (
        "--format x is unknown" in dibit("eval", "found.tsv", "bigann-10M", "--format", "x", status=2).stderr
    )


def test_a_tie_counts_against_squared_distances(measure, tmp_path):
    truth = save(tmp_path / "truth.ibin", [[1, 2, 3]], [[4, 9, 16]])
    report = measure(save(tmp_path / "found.tsv", [[1, 2, 7]], [[2, 3, 4]]), truth)
    assert (report["recall"], report["ties"]) == (1, 1)
