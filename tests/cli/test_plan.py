"""`dibit plan` against real runs, and the script that it prints."""

import json
import os
import subprocess

import numpy as np
import pytest
from answers import smooth
from conftest import unsanitized


def planned(dibit, *arguments):
    return json.loads(dibit("plan", "--json", *arguments).stdout)


@unsanitized
def test_sizes_match_a_real_build_and_a_real_spilling_join(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", np.random.default_rng(1).integers(0, 256, (300_000, 64), np.uint8))
    shape = ["--rows", 300_000, "--dim", 64, "--type", "uint8", "--nodes", 1, "--ranks-per-node", 1]
    settings = ["--probes", 2, "--depth", 12, "--threads", 1]
    least = planned(dibit, *shape, *settings)["least_memory"]
    plan = planned(dibit, *shape, *settings, "--memory", least + (2 << 20))
    built = json.loads(dibit("build", "rows.npy", "-o", "index", "--json").stdout)
    arguments = ["rows.npy", "-o", "graph.ibin", "--json", "--memory", least + (2 << 20), *settings]
    joined = json.loads(dibit("join", *arguments).stdout)

    assert plan["fits"] and joined["spilled_bytes"] > 0
    assert plan["index_bytes"] == pytest.approx(built["index_bytes"], rel=0.01)
    assert plan["scratch_bytes"] == pytest.approx(joined["spilled_bytes"], rel=0.1)
    assert plan["output_bytes"] == pytest.approx((tmp_path / "graph.ibin").stat().st_size, rel=0.01)


def test_it_warns_of_what_will_not_fit(dibit):
    shape = ["--rows", "1e10", "--dim", 32, "--nodes", 1, "--ranks-per-node", 1]
    plan = planned(dibit, *shape, "--memory", "64M")
    assert not plan["fits"]
    for cause in ("will be refused", "use more ranks", "do not fit in memory", "32-bit ids"):
        assert any(cause in warning for warning in plan["warnings"]), cause
    assert "--rows, --dim and --nodes" in dibit("plan", "--rows", 5, status=2).stderr


def test_the_script_hands_awkward_paths_on_unchanged(dibit, tmp_path):
    names = ["it's $(touch bad) `x`.fbin", 'two\nlines "q" \\ *.npy']
    shape = ["--rows", 5000, "--dim", 8, "--nodes", 3, "--ranks-per-node", 2, "--memory", "1G"]
    script = dibit("plan", *shape, "--top", 5, "--sbatch", *names, "-o", "a b;c.ibin").stdout
    assert "#SBATCH --nodes=3\n#SBATCH --ntasks-per-node=2\n" in script and "#SBATCH --requeue\n" in script

    (tmp_path / "srun").write_text('#!/bin/sh\nprintf "%s\\0" "$@"\n')
    (tmp_path / "srun").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "1"}
    ran = subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.split("\0")[-9:-1] == [*names, "-o", "a b;c.ibin", "--top", "5", "--memory", "1024M"]
    assert not (tmp_path / "bad").exists()


@unsanitized
def test_a_plan_from_the_rows_matches_their_join_on_the_asked_ranks(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", smooth(30000))
    plan = planned(dibit, "rows.npy", "--ranks-per-node", 4, "--threads", 1)
    joined = json.loads(dibit("join", "rows.npy", "-o", "g.ibin", "--json", "--threads", 1, ranks=4).stdout)
    assert plan["sample_rows"] == 30000 and plan["waves"] == joined["waves"]
    assert plan["copies"] == pytest.approx(joined["copies"], rel=0.02)
    assert plan["bytes_sent"] == pytest.approx(sum(p["bytes_sent"] for p in joined["phases"]), rel=0.25)
    larger = planned(dibit, "rows.npy", "--rows", "1e9", "--nodes", 16, "--ranks-per-node", 32)
    assert larger["cells"] > 100 * plan["cells"] and larger["copies"] > 1e9 and 1 <= larger["imbalance"] < 2


def test_rows_that_it_cannot_plan_for_are_named(dibit, tmp_path):
    (tmp_path / "rows.svm").write_text("0 1:1 5:2\n0 2:1\n")
    assert "rows.svm has no dense vectors" in dibit("plan", "rows.svm", status=1, ranks=2).stderr
    assert "absent.npy" in dibit("plan", "absent.npy", status=1).stderr
