"""The paper's figures that need no data."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from program import theory

NAMES = {
    "mle": "MLE",
    "mle5": "5-cell MLE",
    "linear": "2-bit linear",
    "sign": "1-bit",
    "one_sided": "one-sided MLE",
}
COLOURS = {
    "mle": "#d55e00",
    "mle5": "#e69f00",
    "linear": "#0072b2",
    "sign": "#333333",
    "one_sided": "#009e73",
}


def panels(rows: int, columns: int, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.3 * columns, 2.7 * rows + 0.3), layout="constrained")
    axes = figure.subplots(rows, columns, **shared)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    figure.savefig(path, dpi=90)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def listed(values: Iterable[float]) -> str:
    return ",".join(map(str, values))


def draw_information(folder: Path) -> list[str]:
    figure, (gain, *ratios) = panels(1, 3)
    g = theory("gain", "--code-width", "0.01:5:0.0002")
    peak = g["g"].argmax()
    gain.plot(g["w"], g["g"], color=COLOURS["mle"])
    gain.plot(g["w"][peak], g["g"][peak], "k.")
    gain.set(xlabel="w", ylabel="g(w)", title=f"Peak {g['g'][peak]:.4f} at w = {g['w'][peak]:.4f}")
    for w in (0.4, 0.6, 0.75, 1, 1.5):
        table = theory("--code-width", w, "--rho", "0:0.998:0.002")
        for panel, column in zip(ratios, ("R_mle", "R_mle5"), strict=True):
            panel.plot(table["rho"], table[column], label=f"w = {w}", linewidth=2.5 if w == 0.75 else 1)
    for panel, cells in zip(ratios, (6, 5), strict=True):
        panel.set(xlabel="ρ", ylabel="1-bit variance / MLE's", title=f"{cells} cells", ylim=(1, 4.5))
    ratios[1].legend(fontsize=8)
    save(figure, folder / "paper-information.png")
    return [
        f"g(w) peaks at w = {g['w'][peak]:.4f}: g = {g['g'][peak]:.4f}, squared {g['g_squared'][peak]:.4f}."
    ]


def draw_simulation(folder: Path) -> list[str]:
    figure, (errors, ratios, coverage) = panels(1, 3)
    rhos = "0:0.9:0.1,0.95,0.98,0.99"
    table = theory("simulation", "--rho", rhos, "--projections", 200, "--trials", 20_000)
    lines = [
        "| Estimator | MSE over Fisher variance, rho 0 to 0.9 | at 0.99 | Coverage, rho 0 to 0.99 |",
        "|---|---|---|---|",
    ]
    for key, name in NAMES.items():
        style: dict[str, Any] = {"color": COLOURS[key], "markersize": 4}
        ratio, covered = table[f"mse_{key}"] / table[f"variance_{key}"], table[f"coverage_{key}"]
        errors.semilogy(table["rho"], table[f"variance_{key}"], linewidth=1, label=name, **style)
        errors.semilogy(table["rho"], table[f"mse_{key}"], "o", **style)
        ratios.plot(table["rho"], ratio, "o-", **style)
        coverage.plot(table["rho"], covered, "o-", **style)
        usual = ratio[table["rho"] < 0.91]
        span = f"{covered.min():.1%} to {covered.max():.1%}"
        lines.append(f"| {name} | {usual.min():.2f} to {usual.max():.2f} | {ratio[-1]:.2f} | {span} |")
    errors.set(xlabel="ρ", title="MSE (dots), Fisher (lines)")
    errors.legend(fontsize=8)
    ratios.set(xlabel="ρ", title="MSE / Fisher variance")
    coverage.set(xlabel="ρ", title="Coverage of 95% intervals", ylim=(0.92, 1))
    coverage.axhline(0.95, color="grey", linestyle=":")
    save(figure, folder / "paper-simulation.png")
    return lines


def draw_gaps(folder: Path) -> list[str]:
    figure, axes = panels(2, 3)
    widths, worst = np.round(np.geomspace(0.25, 20, 120), 4), -np.inf
    schemes = {
        "G_uniform": ("uniform", COLOURS["mle"], "-"),
        "G_offset": ("random offset", COLOURS["linear"], "--"),
    }
    for (by_factor, by_width), rho in zip(axes.T, (0.2, 0.5, 0.9), strict=True):
        factors = np.round(np.linspace(1, (1 - rho) ** -0.5, 21), 4)
        table = theory("collisions", "--rho", rho, "--factor", listed(factors), "--bin-width", listed(widths))
        gaps = {column: table[column].reshape(len(widths), -1) for column in schemes}
        for column, (name, colour, line) in schemes.items():
            by_factor.plot(factors, gaps[column].min(axis=0), line, color=colour, label=name)
            by_width.plot(widths, gaps[column][:, 10], line, color=colour)
        worst = max(worst, (gaps["G_uniform"].min(axis=0) - gaps["G_offset"].min(axis=0))[1:].max())
        by_factor.plot(factors, 1 / factors, ":", color="grey", label="1 / c")
        by_factor.set(xlabel="c", ylabel="G at the best width", title=f"ρ₀ = {rho}")
        by_width.set(xlabel="bin width", ylabel="G", title=f"ρ₀ = {rho}, c = {factors[10]:.2f}", xlim=(0, 8))
    axes[0, 0].legend(fontsize=8)
    save(figure, folder / "paper-gaps.png")
    return [f"The best uniform gap less the best random-offset gap is at most {worst:.1e}."]
