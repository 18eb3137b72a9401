"""Taking rows out of an index."""

import json

import numpy as np
import pytest
from answers import Truth, clustered

ROWS, QUERIES = clustered(6000), clustered(1500, seed=1)


def facts(dibit):
    return json.loads(dibit("info", "index", "--verify", "--json").stdout)


@pytest.mark.parametrize(
    ("flags", "least", "ranks"),
    [((), 0.93, 3), (("--vectors", "none"), 0.6, 2), (("--preset", "paper"), 0.4, 1)],
)
def test_removed_rows_are_never_returned_and_other_ids_stay(dibit, search, tmp_path, flags, least, ranks):
    gone = np.random.default_rng(ranks).random(len(ROWS)) < 0.3
    gone[[0, 1, 5999]], gone[2000:2500] = True, True
    np.save(tmp_path / "rows.npy", ROWS)
    dibit("build", "rows.npy", "--rows", ":4000", *flags, "-o", "index")
    assert facts(dibit)["format_version"] == 1
    np.savetxt(tmp_path / "first.txt", np.flatnonzero(gone[:4000]), "%d")
    np.save(tmp_path / "all.npy", np.flatnonzero(gone)[::-1])
    dibit("remove", "index", "--ids", "first.txt", ranks=ranks)
    dibit("add", "index", "rows.npy", "--rows", "4000:")
    assert (
        json.loads(dibit("remove", "index", "--ids", "all.npy", "--json", ranks=ranks).stdout)["results"]
        == gone[4000:].sum()
    )
    assert [facts(dibit)[key] for key in ("rows", "removed_rows", "generations", "format_version")] == [
        6000,
        gone.sum(),
        4,
        2,
    ]

    for arguments, truth in (
        (("query", "index", QUERIES), Truth("cosine", ROWS, QUERIES, np.r_[:500])),
        (("join", "index"), Truth("cosine", ROWS, sample=np.flatnonzero(~gone)[::8])),
    ):
        truth.goodness[:, gone] = -np.inf
        run = search(*arguments, ranks=ranks)
        recall, found = truth.list_recall(run.found, exact_scores=not flags), run.found["neighbor"]
        assert recall >= least and recall == pytest.approx(run.report["recall"], abs=0.05)
        assert not gone[found[found >= 0]].any()
    assert (found[gone] == -1).all()
    assert "row 1 was removed" in dibit("query", "index", input="row 1\n").stderr


def test_a_rebuild_erases_their_data_and_keeps_the_ids(dibit, search, tmp_path):
    rows = ROWS[:900].copy()
    rows[[5, 800]] = rows[3]
    np.save(tmp_path / "rows.npy", rows)
    (tmp_path / "names.txt").write_text("".join(f"person {row}.\n" for row in range(len(rows))))
    (tmp_path / "gone.txt").write_text("person 3.\nperson 77.\n")
    dibit("build", "rows.npy", "--ids", "names.txt", "-o", "index")
    dibit("remove", "index", "--ids", "gone.txt")

    def traces():
        stored = b"".join(path.read_bytes() for path in (tmp_path / "index").rglob("*") if path.is_file())
        return [rows[77].tobytes() in stored, b"person 77." in stored]

    before = search("join", "index", "--exact").found
    assert traces() == [True, True]
    done = dibit("build", "index", "-o", "index", "--force", ranks=3)
    assert traces() == [False, False] and facts(dibit)["removed_rows"] == 2 and "warning" not in done.stderr
    assert np.array_equal(search("join", "index", "--exact", ranks=2).found, before)
    for kind in ("connected", "direct"):
        run = search("dedup", "index", "--min-similarity", 1, "--groups", kind, ranks=2)
        assert np.flatnonzero(~run.found["keep"]).tolist() == [3, 77, 800] and run.found["group"][
            [3, 800]
        ].tolist() == [-1, 5]
        assert run.report["largest_groups"] == [{"id": 5, "rows": 2}]


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("entry", ["900", "-1", "1.5", "seven"])
def test_a_bad_list_removes_nothing(dibit, tmp_path, ranks, entry):
    np.save(tmp_path / "rows.npy", ROWS[:900])
    dibit("build", "rows.npy", "-o", "index")
    (tmp_path / "gone.txt").write_text(f"4\n{entry}\n")
    said = dibit("remove", "index", "--ids", "gone.txt", status=1, ranks=ranks).stderr
    assert (
        said.count(f"gone.txt: row 1: '{entry}' is not the id of a row") == 1
        and facts(dibit)["generations"] == 1
    )
