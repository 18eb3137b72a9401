"""dibit estimate, against scores that NumPy computes from the rows."""

import io

import numpy as np
import pytest

ROWS = 1500


@pytest.fixture
def pairs(tmp_path):
    random = np.random.default_rng(3)
    a = random.normal(size=(ROWS, 200))
    b = (a + random.uniform(0.1, 2, (ROWS, 1)) * random.normal(size=a.shape)) * random.uniform(
        0.5, 2, (ROWS, 1)
    )
    np.save(tmp_path / "a.npy", a.astype(np.float32))
    np.save(tmp_path / "b.npy", b)
    return a, b


def parse(done):
    assert done.stdout.startswith("query\tneighbor\tscore\tstderr\n")
    return np.loadtxt(io.StringIO(done.stdout), skiprows=1, ndmin=2).T


def truth(metric, a, b):
    dots = (a * b).sum(axis=1)
    lengths = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    return {"cosine": dots / lengths, "l2": np.linalg.norm(a - b, axis=1), "ip": dots}[metric]


@pytest.mark.parametrize("metric", ["cosine", "l2", "ip"])
def test_intervals_cover_the_truth(dibit, pairs, metric):
    query, neighbor, score, error = parse(dibit("estimate", "a.npy", "b.npy", "--metric", metric))
    assert query.tolist() == neighbor.tolist() == list(range(ROWS))
    assert 0.93 <= np.mean(abs(score - truth(metric, *pairs)) <= 1.96 * error) <= 0.98


def test_estimators_order_as_their_information(dibit, pairs):
    squares = []
    for flag in ["--no-code-queries", "--estimator=mle", "--estimator=mle5", "--estimator=sign"]:
        score = parse(dibit("estimate", "a.npy", "b.npy", flag))[2]
        squares.append(np.mean((score - truth("cosine", *pairs)) ** 2))
    assert np.all(np.diff(squares) > 0)


def test_any_rank_and_thread_count_gives_the_same_bytes(dibit, tmp_path):
    rows = np.random.default_rng(4).integers(1, 100, (2, 140_001, 4), dtype=np.uint8)  # several rounds
    np.save(tmp_path / "a.npy", rows[0])
    np.save(tmp_path / "b.npy", rows[1])
    arguments = ["estimate", "a.npy", "b.npy", "--projections", 70]
    alone = dibit(*arguments, "--threads", 3).stdout
    dibit(*arguments, "-o", "out.tsv", ranks=2)
    assert (tmp_path / "out.tsv").read_text() == alone
    assert alone.count("\n") == 140_002
    assert dibit(*arguments, "--rows", ":2", ranks=3).stdout.splitlines() == alone.splitlines()[:3]


def test_sparse_meets_dense_and_zero_rows_are_left_out(dibit, tmp_path):
    np.save(tmp_path / "a.npy", np.array([[3, 0, 4, 0], [0, 0, 0, 0], [0, 2, 0, 0]], np.float32))
    (tmp_path / "b.svm").write_text("0 0:6 2:8\n0 1:1\n0 1:-1\n")
    done = dibit("estimate", "a.npy", "b.svm")
    query, _, score, error = parse(done)
    assert (query.tolist(), score.tolist()) == ([0, 2], [1, -1])
    assert np.all((error > 0) & (error < 1e-3))
    assert "1 of 3 pairs" in done.stderr
    assert parse(dibit("estimate", "b.svm", "a.npy", "--metric", "l2"))[2] == pytest.approx([5, 1, 3])


def test_bad_input_gets_one_message(dibit, pairs, tmp_path):
    a, b = pairs
    np.save(tmp_path / "short.npy", b[:-1])
    np.save(tmp_path / "narrow.npy", b[:, :-1])
    a[1400, 3] = np.nan
    np.save(tmp_path / "nan.npy", a)
    assert "1499" in dibit("estimate", "a.npy", "short.npy", status=1).stderr
    assert "199" in dibit("estimate", "a.npy", "narrow.npy", status=1).stderr
    assert "mle5" in dibit("estimate", "a.npy", "b.npy", "--estimator", "scan", status=2).stderr
    done = dibit("estimate", "b.npy", "nan.npy", "-o", "out.tsv", ranks=2, status=1)
    assert done.stderr.count("nan.npy: row 1400") == 1
    assert not list(tmp_path.glob("out.tsv*"))
    query = parse(dibit("estimate", "b.npy", "nan.npy", "--skip-invalid"))[0]
    assert set(range(ROWS)) - set(query) == {1400}
