"""Byte rows of any count that are about as hard to search as SIFT descriptors.

A row is a Gaussian point of a few dimensions, lifted to 128 by a fixed rectifier network, with noise. Rows
are drawn independently, so a larger set has no copies that would make its neighbours easy to find.
"""

from pathlib import Path

import numpy as np
from files import Array

DIMENSION = 128
LATENT = 27
DECAY = 0.5
NOISE = 6
BLOCK = 1 << 14


def block_of(index: int) -> Array:
    fixed = np.random.default_rng(0)
    spread = np.arange(1, LATENT + 1) ** -DECAY
    lift = fixed.standard_normal((LATENT, DIMENSION)) * spread[:, None]
    lift = (60 * lift / np.linalg.norm(lift, axis=0)).astype(np.float32)
    random = np.random.default_rng([1, index])
    rows = random.standard_normal((BLOCK, LATENT), np.float32) @ lift
    noise = np.frombuffer(random.bytes(rows.size), np.int8).reshape(rows.shape)
    rows += noise * np.float32(NOISE / 74)
    return np.asarray(np.clip(rows, 0, 255, out=rows).astype(np.uint8))


def generate(path: Path, count: int) -> Path:
    with path.open("wb") as file:
        np.array([count, DIMENSION], "<u4").tofile(file)
        for first in range(0, count, BLOCK):
            block_of(first // BLOCK)[: count - first].tofile(file)
    return path
