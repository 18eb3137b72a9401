"""dibit theory, against SciPy's quadrature of the paper's integrals."""

import io
import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr


def table(dibit, *arguments):
    return json.loads(dibit("theory", *arguments, "--json").stdout)


def box(rho, x, y):
    """The chance that a standard normal pair falls in the intervals x and y."""
    spread = np.sqrt(1 - rho**2)

    def density(t):
        return np.exp(-t * t / 2) * (ndtr((rho * t - y[0]) / spread) - ndtr((rho * t - y[1]) / spread))

    return quad(density, *x, epsabs=0, epsrel=1e-10)[0] / np.sqrt(2 * np.pi)


def test_regions_and_their_derivatives(dibit):
    rows = table(dibit, "probabilities", "--rho", "-0.8:0.9:0.34", "--code-width", "0.1,0.75,2")
    assert len(rows) == 18
    for row in rows:
        small, large, h = (0, row["w"]), (row["w"], 12), 2e-4
        for name, sides in {"P22": (small, small), "P23": (small, large), "P33": (large, large)}.items():
            below, at, above = (box(row["rho"] + step, *sides) for step in (-h, 0, h))
            assert row[name] == pytest.approx(at, rel=1e-8, abs=0)
            assert row["d" + name] == pytest.approx((above - below) / (2 * h), rel=1e-3, abs=0)
            assert row["d2" + name] == pytest.approx((above - 2 * at + below) / h**2, rel=1e-3, abs=0)


def test_collisions_and_gaps(dibit):
    def uniform(rho, w):
        return 2 * sum(box(rho, (low, low + w), (low, low + w)) for low in np.arange(0, 6.5, w))

    def offset(rho, w):
        d = np.sqrt(2 * (1 - rho))
        return quad(lambda t: np.sqrt(2 / np.pi) / d * np.exp(-((t / d) ** 2) / 2) * (1 - t / w), 0, w)[0]

    for row in table(dibit, "collisions", "--rho", "0,0.7,0.99", "--bin-width", "0.3,1,4", "--factor", "1.1"):
        for name, chance in {"uniform": uniform, "offset": offset}.items():
            near, far = chance(row["rho"], row["w1"]), chance(1 - 1.21 * (1 - row["rho"]), row["w1"])
            assert row["P_" + name] == pytest.approx(near, rel=1e-6)
            assert row["G_" + name] == pytest.approx(np.log(near) / np.log(far), rel=1e-5)
    assert table(dibit, "collisions", "--rho", "0", "--factor", "2")[0]["G_uniform"] is None


def test_gain_and_information(dibit):
    best = max(table(dibit, "gain", "--code-width", "0.9:1.1:0.0001"), key=lambda row: row["g"])
    assert (best["w"], round(best["g"], 4), round(best["g_squared"], 4)) == (0.9816, 1.3863, 1.9217)
    (row,) = table(dibit, "--rho", "0.9")
    assert [row["I_mle"], row["R_mle5"]] == pytest.approx([16.17451, 16.09973 / 4.33711], rel=1e-5)


@pytest.mark.parametrize("name", ["information", "probabilities", "gain", "collisions", "simulation"])
def test_text_and_json_agree(dibit, name):
    arguments = [name, "--trials", 50] if name == "simulation" else [name]
    text = np.genfromtxt(io.StringIO(dibit("theory", *arguments).stdout), names=True, delimiter="\t")
    rows = table(dibit, *arguments)
    assert list(rows[0]) == list(text.dtype.names)
    np.testing.assert_allclose(
        text.tolist(), [list(row.values()) for row in rows], rtol=1e-6, equal_nan=False
    )


def test_the_simulation_follows_its_seed(dibit):
    first, again, other = (
        table(dibit, "simulation", "--rho", "0.5", "--projections", 100, "--trials", 3000, "--seed", seed)[0]
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first["variance_mle"] == pytest.approx(1 / 138.5546)
    assert first["mse_mle"] == pytest.approx(first["variance_mle"], rel=0.15)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--rho 1", "strictly between"),
        ("--rho 0.1,", "joined by commas"),
        ("--rho 0:1", "FROM:TO:STEP"),
        ("--rho 0.5:0:0.1", "rising"),
        ("--rho 0:0.5:0.1:2", "FROM:TO:STEP"),
        ("--rho nan", "numbers"),
        ("--rho 0:0.5:1e-300", "over 100000"),
        ("--code-width 0", "from 0.001"),
        ("collisions --factor 0.5", "at least 1"),
        ("gain --rho 0.5", "does not depend on --rho"),
        ("--trials 5", "simulation"),
        ("simulation --projections 99999", "at most 8192"),
        ("gaps", "no table 'gaps'"),
    ],
)
def test_wrong_usage(dibit, arguments, cause):
    done = dibit("theory", *arguments.split(), status=2)
    assert cause in done.stderr
    assert not done.stdout
