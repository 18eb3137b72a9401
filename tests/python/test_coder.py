"""The coder, against true scores and `dibit estimate`."""

import pickle

import dibit
import numpy as np
import pytest
from conftest import command
from reference import all_scores, run
from running import clustered
from scipy.sparse import csr_array

A = clustered(500)
B = A + np.random.default_rng(0).normal(size=A.shape).astype(np.float32)


@pytest.mark.parametrize("metric", ["cosine", "l2", "ip"])
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_estimates_lie_within_their_errors(metric, form):
    coder = dibit.Coder(32, sparse=form is csr_array, metric=metric, projections=512)
    scores, errors = coder.estimate(coder.encode(form(A)), coder.encode(form(B)))
    misses = (scores - all_scores(A, B, metric).diagonal()) / errors
    assert 0.5 < np.sqrt(np.mean(misses**2)) < 1.3


def test_estimates_are_the_programs(tmp_path):
    coder = dibit.Coder(32, projections=128, seed=3, estimator="linear")
    codes = coder.encode(A)
    assert codes.words.shape == (len(A), 2 * 128 // 64)
    found = coder.estimate(codes, pickle.loads(pickle.dumps(coder)).encode(B))
    np.save(tmp_path / "a.npy", A)
    np.save(tmp_path / "b.npy", B)
    flags = ["--projections", 128, "--seed", 3, "--estimator", "linear", "-o", "found.npy"]
    run(*command("estimate", "a.npy", "b.npy", *flags), cwd=tmp_path)
    theirs = np.load(tmp_path / "found.npy")
    np.testing.assert_array_equal(found.scores, theirs["score"].ravel())
    np.testing.assert_array_equal(found.errors, theirs["stderr"].ravel())


def test_rows_are_selected_and_one_meets_many():
    coder = dibit.Coder(32)
    codes = coder.encode(A)
    expected = coder.estimate(coder.encode(A[[6] * 250]), coder.encode(A[::2])).scores
    np.testing.assert_array_equal(coder.estimate(codes[6], codes[::2]).scores, expected)
    np.testing.assert_array_equal(coder.estimate(codes[::2], coder.encode(A[6])).scores, expected)
    assert expected.argmax() == 3 and len(coder.estimate(codes[:0], codes[6]).scores) == 0


def test_misuse():
    coder = dibit.Coder(32)
    codes = coder.encode(A)
    for use, message in [
        (lambda: dibit.Coder(-1), "dimension is -1"),
        (lambda: dibit.Coder(32, projections=10**9), "^projections is"),
        (lambda: coder.encode(A[:, :5]), "dimension 5"),
        (lambda: coder.encode(csr_array(A)), "dense rows"),
        (lambda: coder.encode(A * np.inf), "NaN or infinity"),
        (lambda: coder.estimate(codes, codes[:7]), "500 codes on one side and 7"),
        (lambda: coder.estimate(codes, dibit.Coder(32, projections=64).encode(A)), "8 words"),
        (lambda: coder.estimate(codes, A), "must be Codes"),
    ]:
        with pytest.raises(dibit.DibitError, match=message):
            use()
