"""Labels and lists of allowed rows, against NumPy with the same pairs ruled out."""

import io

import numpy as np
import pandas
import pytest
from answers import METRICS, Truth, blobs, clustered, threshold_flags


def restrict(truth, match, query_labels, row_labels):
    truth.goodness[(query_labels[truth.sample, None] == row_labels) != (match == "same")] = -np.inf
    return truth


@pytest.mark.parametrize(("seed", "ranks"), [(0, 1), (1, 2), (2, 5)])
@pytest.mark.parametrize("match", ["same", "other"])
def test_a_match_gives_the_exact_answers_of_its_pairs(search, seed, ranks, match):
    metric, rows = METRICS[seed], clustered(1200, 16, seed)
    rows[1::40] = rows[700]
    labels = np.random.default_rng(seed).geometric(0.4, len(rows))
    truth = restrict(Truth(metric, rows), match, labels, labels)
    job = (rows, "--metric", metric, "--labels", labels, "--match", match, "--exact")
    assert truth.list_recall(search("join", *job, ranks=ranks).found) == 1
    threshold = truth.clear_threshold(3)
    job += threshold_flags(metric, threshold)
    assert truth.pair_recall(search("join", *job, ranks=ranks).found, threshold) == 1
    assert np.array_equal(search("dedup", *job, ranks=ranks).found["group"], truth.groups(threshold))


@pytest.mark.parametrize("match", ["same", "other"])
def test_the_recall_holds_for_large_and_tiny_labels(dibit, search, tmp_path, match):
    random = np.random.default_rng(0)
    rows, queries = np.split(blobs(63000, 1), [60000])
    labels = random.choice(
        4, len(rows), p=[0.6, 0.389, 0.01, 0.001] if match == "same" else [0.999, 0, 0, 0.001]
    )
    asked = random.choice(4 if match == "same" else 1, len(queries))
    np.save(tmp_path / "rows.npy", rows)
    (tmp_path / "labels.txt").write_text("".join(f"{label}\n" for label in labels))
    dibit("build", "rows.npy", "--labels", "labels.txt", "-o", "index", ranks=2)
    alone, shared = (
        search("query", "index", queries, "--labels", asked, "--match", match, ranks=ranks)
        for ranks in (1, 3)
    )
    assert alone.found.tobytes() == shared.found.tobytes() and shared.report["recall"] > 0.93
    for label in np.unique(asked):
        truth = Truth("cosine", rows, queries, np.flatnonzero(asked == label)[:200])
        assert restrict(truth, match, asked, labels).list_recall(shared.found) >= 0.91


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_labels_come_from_a_column_of_both_sets(dibit, tmp_path, form):
    for name, x, source in (
        ("a", [1.0, 2.0], ["web", "books"]),
        ("b", [1.0, 2.5, 9.0], ["web", "books", "web"]),
    ):
        frame = pandas.DataFrame({"source": source, "x": x, "y": 0.5})
        getattr(frame, f"to_{form}")(tmp_path / f"{name}.{form}", index=False)
    job = ("join", f"a.{form}", "--with", f"b.{form}", "--metric", "l2", "--top", 1, "--labels", "source")
    assert dibit(*job, "--match", "other", ranks=2).stdout.splitlines()[1:] == ["0\t1\t1.5", "1\t0\t1.0"]
    assert "--labels needs --match" in dibit(*job, status=2).stderr
    assert "--match needs" in dibit(*job[:-2], "--match", "same", status=2).stderr


def test_typed_queries_take_a_label(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", np.float32([[0], [1], [2], [3]]))
    (tmp_path / "labels.txt").write_text("a\nb\na\nb\n")
    dibit("build", "rows.npy", "--rows", ":3", "--labels", "labels.txt", "--metric", "l2", "-o", "index")
    assert "need --labels" in dibit("add", "index", "rows.npy", status=1).stderr
    dibit("add", "index", "rows.npy", "--rows", "3:", "--labels", "labels.txt")
    done = dibit(
        "query", "index", "--match", "same", "--top", 1, input="0.1\nrow 1\n:label b\n0.1\n", ranks=2
    )
    assert pandas.read_csv(io.StringIO(done.stdout), sep="\t")["neighbor"].tolist() == [3, 1]
    assert "line 1: --match needs a label" in done.stderr


@pytest.mark.parametrize(("share", "ranks"), [(0.001, 3), (0.1, 1), (0.6, 2)])
def test_only_allowed_rows_are_found(dibit, search, tmp_path, share, ranks):
    rows, queries = np.split(blobs(22000, 2), [20000])
    allowed = np.random.default_rng(1).random(len(rows)) < share
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "-o", "index")
    truth = Truth("cosine", rows, queries, np.r_[:300])
    truth.goodness[:, ~allowed] = -np.inf
    assert (
        truth.list_recall(
            search("query", "index", queries, "--allow", np.flatnonzero(allowed), ranks=ranks).found
        )
        >= 0.93
    )

    truth = Truth("cosine", rows, sample=np.r_[:300, np.flatnonzero(allowed)[-10:]])
    truth.goodness[~(allowed[truth.sample, None] & allowed)] = -np.inf
    found = search(
        "join", "rows.npy", "--allow", np.flatnonzero(allowed), "--memory", "64M", ranks=ranks
    ).found
    assert truth.list_recall(found) >= 0.92 and (found["neighbor"][~allowed] == -1).all()


@pytest.mark.parametrize("ranks", [1, 3])
def test_rows_are_allowed_by_name(dibit, tmp_path, ranks):
    (tmp_path / "rows.csv").write_text("name,x\nann,0\nbo,1\ncy,2\ndi,4\n")
    job = ("query", "rows.csv", "--metric", "l2", "--top", 1, "--allow", "list.txt")
    (tmp_path / "list.txt").write_text("di\nann\ndi\n")
    assert dibit(*job, input="name bo\nname ann\n", ranks=ranks).stdout.splitlines()[1:] == [
        "bo\tann\t1.0",
        "ann\tdi\t4.0",
    ]
    (tmp_path / "list.txt").write_text("di\neve\n")
    assert dibit(*job, status=1, ranks=ranks).stderr.count("'eve' is not the name of a row of rows.csv") == 1
