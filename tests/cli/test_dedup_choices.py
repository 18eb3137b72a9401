"""What decides a de-duplication: priorities, a second set, and the survey of thresholds."""

import json

import numpy as np
import pandas
import pytest
from answers import METRICS, Truth, clustered, threshold_flags

LINE = np.float32([[0, 1], [1, 1], [2, 1], [0, 1], [9, 1]])
QUALITY = [1, 2, 0.5, 7, -1]
NEAR = ("--metric", "l2", "--max-distance", 1.5, "--groups", "direct")


def write_table(folder):
    np.save(folder / "rows.npy", LINE)
    np.save(folder / "quality.npy", QUALITY)
    (folder / "quality.txt").write_text("quality\n" + "".join(f"{number}\n" for number in QUALITY))
    frame = pandas.DataFrame({"embedding": LINE.tolist(), "quality": QUALITY})
    frame.to_parquet(folder / "rows.parquet")
    frame.to_csv(folder / "lists.csv", index=False)
    frame.to_json(folder / "rows.jsonl", orient="records", lines=True)
    columns = pandas.DataFrame({"x": LINE[:, 0], "y": LINE[:, 1], "quality": QUALITY})
    columns.to_csv(folder / "columns.csv", index=False)
    columns.to_parquet(folder / "columns.parquet")


@pytest.mark.parametrize("ranks", [1, 3])
def test_priorities_come_from_files_and_columns(search, tmp_path, ranks):
    write_table(tmp_path)
    tables = ["rows.parquet", "lists.csv", "rows.jsonl", "columns.csv", "columns.parquet"]
    for data, priority in [
        ("rows.npy", "quality.npy"),
        ("rows.npy", "quality.txt"),
        *((table, "quality") for table in tables),
    ]:
        run = search("dedup", data, *NEAR, "--priority", priority, ranks=ranks)
        assert run.found["group"].tolist() == [3, 3, 2, 3, 4] and run.report["dimension"] == 2, data
    assert search("dedup", "rows.npy", "--rows", "1:", *NEAR, "--priority", "quality.txt", ranks=ranks).found[
        "group"
    ].tolist() == [2, 1, 2, 3]


@pytest.mark.parametrize(
    ("data", "text", "message"),
    [
        ("rows.npy", "1\n2\n3\n", "3 priorities for 5 rows"),
        ("rows.npy", "1\n2\nhigh\n4\n5\n", "'high' is not a number"),
        ("rows.npy", None, "no such file"),
        ("rows.parquet", None, "nor is there a file"),
    ],
)
def test_bad_priorities_get_one_error(dibit, tmp_path, data, text, message):
    write_table(tmp_path)
    if text:
        (tmp_path / "given").write_text(text)
    for ranks in (1, 3):
        done = dibit(
            "dedup",
            data,
            *NEAR,
            "--priority",
            "given",
            ranks=ranks,
            status=2 if message == "no such file" else 1,
        )
        assert done.stderr.count(message) == 1 and "given" in done.stderr


@pytest.mark.parametrize(("seed", "ranks"), [(0, 1), (1, 2), (2, 5)])
@pytest.mark.parametrize("flags", [("--exact",), ("--probes", 1000)])
def test_rows_that_match_a_second_set_are_dropped(search, seed, ranks, flags):
    metric, rows, others = METRICS[seed], clustered(1500, 16, seed), clustered(400, 16, seed + 3)
    truth = Truth(metric, others, rows)
    threshold = truth.clear_threshold(0.5)
    run = search(
        "dedup",
        rows,
        "--with",
        others,
        "--metric",
        metric,
        *threshold_flags(metric, threshold),
        *flags,
        ranks=ranks,
    )
    best = truth.goodness.max(axis=1)
    keep = best < threshold
    assert np.array_equal(run.found["keep"], keep) and 0 < run.report["groups"] == keep.sum() < len(rows)
    assert np.array_equal(run.found["group"], np.where(keep, -1, truth.goodness.argmax(axis=1)))
    assert np.allclose(
        truth.as_goodness(run.found["score"]), np.where(keep, np.nan, best), atol=1e-4, equal_nan=True
    )


def test_a_kept_row_has_no_match_in_any_format(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", np.float32([[5], [0]]))
    (tmp_path / "test.csv").write_text("id,x\nfar,20\nnear,1\n")
    job = ("dedup", "rows.npy", "--with", "test.csv", "--metric", "l2", "--max-distance", 1.5)
    assert dibit(*job).stdout == "row\tgroup\tkeep\tscore\n0\t\t1\t\n1\tnear\t0\t1.0\n"
    lines = [json.loads(line) for line in dibit(*job, "--output-format", "jsonl").stdout.splitlines()]
    assert [(line.get("group"), line["keep"]) for line in lines] == [(None, True), (1, False)]
    dibit(*job, "-o", "kept.parquet")
    assert pandas.read_parquet(tmp_path / "kept.parquet")["keep"].tolist() == [True, False]


@pytest.mark.parametrize("metric", METRICS)
def test_a_survey_estimates_the_rows_that_have_a_match(dibit, tmp_path, metric):
    rows = clustered(5000, 16)
    rows[:500] = rows[500:1000] + np.float32(0.01)
    np.save(tmp_path / "rows.npy", rows)
    (tmp_path / "names.txt").write_text("".join(f"item {row}\n" for row in range(len(rows))))
    job = ("dedup", "rows.npy", "--survey", "--metric", metric, "--ids", "names.txt")
    text = dibit(*job, "--json").stdout
    assert text == dibit(*job, "--json", ranks=3).stdout and " ~ item " in dibit(*job).stdout
    truth, steps = Truth(metric, rows), json.loads(text)["steps"]
    best = truth.goodness.max(axis=1)
    assert len(steps) >= 5 and steps[0]["rows"] < steps[-1]["rows"]
    for step in steps:
        true = np.sum(best >= truth.as_goodness(step["threshold"]))
        assert abs(step["rows"] - true) <= step["rows_high"] - step["rows_low"]
        for pair in step["examples"]:
            assert pair["match_name"] == f"item {truth.goodness[pair['row']].argmax()}"
            assert (
                truth.as_goodness(step["threshold"])
                <= best[pair["row"]]
                == pytest.approx(truth.as_goodness(pair["score"]), abs=1e-4)
            )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["names.txt", "rows.npy"]
