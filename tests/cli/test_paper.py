"""The paper's main finding, on Fashion-MNIST."""

import gzip
from pathlib import Path

import numpy as np
import pytest

FASHION = Path("/usr/share/datasets/fashion-mnist")
TRAIN, TEST = FASHION / "train-images-idx3-ubyte.gz", FASHION / "t10k-images-idx3-ubyte.gz"
QUERIES = 500


def unit_images(path):
    images = np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=16).reshape(-1, 784)
    images = images.astype(np.float32)
    return images / np.linalg.norm(images, axis=1, keepdims=True)


@pytest.mark.slow
@pytest.mark.skipif(not TRAIN.exists(), reason="needs the Debian package dataset-fashion-mnist")
def test_recall_orders_as_mle_then_linear_then_sign(dibit, tmp_path):
    cosines = unit_images(TEST)[:QUERIES] @ unit_images(TRAIN).T
    nearest = np.argpartition(-cosines, 10, axis=1)[:, :10]
    dibit("build", TRAIN, "--preset", "paper", "-o", "index")
    recall = {}
    for estimator in ("mle", "linear", "sign"):
        dibit(
            "query",
            "index",
            TEST,
            "--rows",
            f":{QUERIES}",
            "--estimator",
            estimator,
            "-o",
            "found.npy",
            "--force",
        )
        found = np.load(tmp_path / "found.npy")["neighbor"]
        recall[estimator] = (found[:, :, None] == nearest[:, None, :]).any(axis=2).mean()
    assert recall["mle"] > recall["linear"] + 0.01 > recall["sign"] + 0.05 > 0.2, recall
