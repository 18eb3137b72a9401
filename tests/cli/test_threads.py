"""Each threaded stage gives the bytes of one thread. `./run threads` runs this under ThreadSanitizer."""

import numpy as np
import pytest
import scipy.sparse
from answers import clustered, smooth
from running import contents

JOBS = {
    "second cells": "query smooth.npy more.npy --depth 40",
    "lists": "join rows.npy",
    "pairs": "join rows.npy --min-similarity 0.9",
    "NN-descent": "join rows.npy --hops",
    "long lists": "join rows.npy --top 60 --probes 6",
    "crowds": "join crowded.npy",
    "k-d trees": "join narrow.npy --metric l2 --probes 4",
    "codes": "join rows.npy --vectors none --projections 32",
    "subspace": "join wide.npy --probes 4",
    "groups": "dedup rows.npy --min-similarity 0.93 --groups direct",
    "exact": "join wide.npy --exact",
    "index": "build rows.npy --vectors none",
    "queries": "query rows.npy rows.npy --estimator mle",
    "hash tables": "join wide.npy --preset paper",
    "terms": "join terms.npz",
    "bits": "join bits.npy --metric hamming",
    "estimates": "estimate wide.npy wide.npy",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("threads")
    rows, more = np.split(smooth(60000, 128, inner=32), [25000])
    arrays = {"rows": clustered(4000), "wide": clustered(1500, 400), "smooth": rows, "more": more}
    arrays |= {"crowded": rows[:4000] / 1000 + rows[:20].repeat(200, axis=0), "narrow": rows[:4000, :2]}
    for name, array in (arrays | {"bits": clustered(1500, 64) > 0}).items():
        np.save(path / name, array)
    scipy.sparse.save_npz(path / "terms", scipy.sparse.random(2000, 3000, 0.004, "csr", np.float32, 0))
    return path


@pytest.mark.parametrize("job", JOBS)
def test_threads_change_no_byte(dibit, folder, tmp_path, job):
    words = [folder / word if (folder / word).exists() else word for word in JOBS[job].split()]
    outputs = ["one", "three"] if job == "index" else ["one.npy", "three.npy"]
    dibit(*words, "--threads", 1, "-o", outputs[0])
    said = dibit(*words, "--threads", 3, "-o", outputs[1]).stderr
    assert contents(tmp_path / outputs[0]) == contents(tmp_path / outputs[1])
    assert ("recode" in said) == (job == "second cells")
