"""`pip install git+file://...` of the last commit, against this machine's MPI.

It compiles everything anew, so it runs only by name: python -m pytest tests/python/pip_install.py
"""

import os
import sys
import sysconfig

import numpy as np
from conftest import ROOT
from reference import launcher, nearest, run, run_python
from running import clustered


def test_pip_installs_the_package_and_the_program(tmp_path):
    prefix = tmp_path / "prefix"
    quickly = ["--no-deps", "--ignore-installed", "--config-settings=cmake.build-type=None"]
    run(sys.executable, "-m", "pip", "install", *quickly, "--prefix", prefix, f"git+{ROOT.as_uri()}")
    paths = sysconfig.get_paths("venv", {"base": prefix, "platbase": prefix})
    assert os.listdir(paths["scripts"]) == ["dibit"] and sorted(os.listdir(prefix)) == ["bin", "lib"]

    rows = clustered(100)
    np.save(tmp_path / "rows.npy", rows)
    run(*launcher(2), prefix / "bin" / "dibit", "join", "rows.npy", "-o", "theirs.npy", cwd=tmp_path)
    script = """
        import dibit, importlib.metadata
        assert dibit.__version__ == importlib.metadata.version("dibit")
        dibit.join("rows.npy", output="ours.npy")
        print(dibit.__file__)
    """
    done = run_python(script, cwd=tmp_path, env={**os.environ, "PYTHONPATH": paths["platlib"]})
    assert done.stdout.startswith(str(prefix))
    for name in ("ours.npy", "theirs.npy"):
        np.testing.assert_array_equal(np.load(tmp_path / name)["neighbor"], nearest(rows, None, 10)[0])
