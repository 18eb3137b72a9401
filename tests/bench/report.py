"""Writes the results as a Markdown table and as plots of recall against time."""

from pathlib import Path
from typing import Any

from cases import CASES, JOIN_TARGETS, Case
from contest import Result
from processes import QUIET
from sweep import Sweep

# The standard error of recall on the sample is about 0.001, and several times that for pairs, which cluster.
RECALL_TOLERANCE = 0.003
COLOURS = {
    "faiss": "#0072b2",
    "faiss-nndescent": "#56b4e9",
    "scann": "#009e73",
    "hnswlib": "#e69f00",
    "pynndescent": "#cc79a7",
}


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def peer_name(peer: Result, case: Case) -> str:
    setting = peer["setting"]
    words = [peer["name"]]
    if case.task != "build" and case.data != "sparse" and "pynndescent" not in peer["name"]:
        words += [
            f"effort={setting['effort']}",
            f"{'slack' if case.task == 'pairs' else 'depth'}={setting['depth']}",
        ]
    return "`" + " ".join(words + ["mirror"] * setting["mirror"]) + "`"


def figure(side: Result | None, case: Case, result: Result) -> str:
    if not side:
        return "-"
    if case.task == "codes":
        return f"{side['recall']:.3f}" + (f" at {side['row_bytes']} B" if "row_bytes" in side else "")
    text = "~" * side.get("estimated", False)
    if case.task == "query":
        text += f"{result['query_count'] / side['seconds']:,.0f}/s"
    else:
        text += f"{side['seconds']:.2f} s"
    return text if case.task == "build" else f"{text} at {side['recall']:.3f}"


def disturbed(side: Result) -> bool:
    """A median stands as long as most of its runs were quiet."""
    runs = side.get("runs", ())
    return 2 * len([run for run in runs if run["disturbance"] > QUIET]) > len(runs)


def verdict(ratio: float, target: float | None) -> str:
    return "-" if target is None else f"{target:g}x, {'met' if ratio >= target else '**missed**'}"


def case_row(case: Case, result: Result) -> str:
    ours, peer = result.get("dibit"), result.get("peer")
    ratio_text, judged = "-", "-"
    if ours and peer:
        ratio = ours["recall"] / peer["recall"] if case.task == "codes" else peer["seconds"] / ours["seconds"]
        ratio_text, judged = f"{'' if result['in_turn'] else '~'}{ratio:.2f}x", verdict(ratio, case.target)
        if case.task != "codes" and any(disturbed(side) for side in (ours, peer)):
            judged = "**not judged: a busy machine**"
        if case.task not in ("build", "codes") and ours["recall"] < case.recall - RECALL_TOLERANCE:
            judged = f"**recall short of {case.recall}**"
    if case.preset and ours and (released := result.get("release")):
        ratio = released["seconds"] / ours["seconds"]
        ratio_text, judged = f"{ratio:.2f}x release 1.0", verdict(ratio, case.target)
        if ours["recall"] < released["recall"] - RECALL_TOLERANCE:
            judged = "**recall short of release 1.0's**"
    if "error" in result:
        judged = "**failed**"
    figures = (figure(side, case, result) for side in (ours, result.get("release"), peer))
    others = result.get("runners_up", [])
    rival = next((o for o in others if peer and o["name"].split()[0] != peer["name"].split()[0]), None)
    runner_up = f"{rival['name'].split()[0]} {figure(rival, case, result)}" if rival else "-"
    return row(case.name, *figures, ratio_text, judged, peer_name(peer, case) if peer else "-", runner_up)


def memory_row(case: Case, result: Result) -> str:
    ours, released, theirs = (result.get(side, {}).get("peak_bytes") for side in ("dibit", "release", "peer"))
    figures = (f"{peak / 1e6:.0f} MB" if peak else "-" for peak in (ours, released, theirs))
    judged = (f"{theirs / ours:.2f}x", verdict(theirs / ours, 1)) if ours and theirs else ("-", "-")
    return row(f"{case.name} memory", *figures, *judged, "the same", "-")


def notes(results: dict[str, Any]) -> list[str]:
    cases = results["cases"]
    lines = [
        "Each figure is the median for a whole process, file to file, with the recall that it reached.",
        "A ratio above 1 favours dibit. `~` marks a time scaled from a sample, or runs not made in turn.",
        "`effort` is cells, a graph's beam or rounds; `depth` is the rows scored exactly for each kept.",
        "",
        *(f"- {name}: {value}" for name, value in results["setup"].items()),
    ]
    for side in ("dibit", "peer"):
        runs = [(name, run) for name, result in cases.items() for run in result.get(side, {}).get("runs", ())]
        kernels = sorted({run["blas"] or "not reported" for _, run in runs})
        lines += [f"- OpenBLAS kernels of the {side} runs: {', '.join(kernels)}"] if runs else []
    lines += [f"- Kernel {line}" for line in results.get("kernels", ())]
    untried = {CASES[name].data: result.get("untried") for name, result in cases.items()}
    lines += [f"- **Not swept** on {data}: {'; '.join(names)}" for data, names in untried.items() if names]
    flagged = {result["dibit"]["name"] for result in cases.values() if "dibit" in result} - {"dibit"}
    lines += [f"- **Some runs had extra flags**: `{name}`" for name in sorted(flagged)]
    errors = results["failures"] | {
        name: result["error"] for name, result in cases.items() if "error" in result
    }
    return lines + [f"- **Failed**, {name}: {error}" for name, error in errors.items()]


def markdown(results: dict[str, Any]) -> str:
    played = [(case, results["cases"][name]) for name, case in CASES.items() if name in results["cases"]]
    joins = [
        (case, result) for case, result in played if case.name in {f"{data}-join" for data in JOIN_TARGETS}
    ]
    header = row(
        "Case",
        "dibit",
        "Release 1.0",
        "Best peer",
        "Ratio",
        "Target",
        "The peer's configuration",
        "Next library",
    )
    rows = [case_row(*game) for game in played] + [memory_row(*game) for game in joins]
    return "\n".join([header, row(*["---"] * 8), *rows, "", *notes(results), ""])


def plot_joins(axes: Any, data: str, cases: dict[str, Result], sweep: Sweep) -> None:
    """Misses go on a logarithmic axis, where the time to halve them can be read off."""
    joins = [c for c in CASES.values() if (c.data, c.task, c.top) == (data, "join", 10)]
    for library, colour in COLOURS.items():
        points = [point for point in sweep.curve(joins, library) if 0.7 <= point[0] <= 0.997]
        if points:
            axes.plot(*zip(*points, strict=True), ".--", color=colour, label=f"{library}, estimated")
    for side, style, colour, label in (
        ("peer", "s", "black", "best peer"),
        ("dibit", "o-", "#d55e00", "dibit"),
    ):
        measured = [m for case in joins if "runs" in (m := cases.get(case.name, {}).get(side, {}))]
        points = [(m["recall"], m["seconds"]) for m in measured]
        points += [tuple(point) for m in measured for point in m.get("curve", ())]
        if points:
            recalls, seconds = zip(*sorted(points), strict=True)
            axes.plot(
                [min(r, 0.999) for r in recalls], seconds, style, color=colour, label=f"{label}, measured"
            )
    axes.set(xscale="logit", yscale="log", xlabel="recall", ylabel="seconds, file to file", title=data)
    ticks = (0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997)
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.set_xticks([], minor=True)
    low, high = axes.get_ylim()
    times = [step * 10.0**power for power in range(-1, 4) for step in (1, 2, 3, 5)]
    times = [time for time in times if low <= time <= high]
    axes.set_yticks(times, [f"{time:g}" for time in times])
    axes.set_yticks([], minor=True)
    axes.grid(alpha=0.3)


def plot(results: dict[str, Any], sweep: Sweep, path: Path) -> None:
    from matplotlib.figure import Figure

    sets = [data for data in JOIN_TARGETS if f"{data}-join" in results["cases"]]
    if sets:
        picture = Figure(figsize=(4.6 * len(sets), 4.2), layout="constrained")
        picture.suptitle("Top-10 self-join, build included")
        for axes, data in zip(picture.subplots(1, len(sets), squeeze=False)[0], sets, strict=True):
            plot_joins(axes, data, results["cases"], sweep)
        lines = {str(line.get_label()): line for axes in picture.axes for line in axes.lines}
        labels = [label for label in lines if not label.startswith("_")]
        picture.legend([lines[label] for label in labels], labels, loc="outside lower center", ncols=3)
        picture.savefig(path, dpi=120)
