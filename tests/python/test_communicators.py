"""`comm=`, under the real launcher."""

import os
import re
import sys
from pathlib import Path

import pytest
from reference import launcher, run, run_python

SCRIPT = Path(__file__).with_name("on_ranks.py")


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_rank_gives_its_rows_and_gets_their_results(ranks, tmp_path):
    search_path = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(SCRIPT.parent.parent)])
    environment = {**os.environ, "PYTHONPATH": search_path}
    done = run(*launcher(ranks), sys.executable, "-m", "mpi4py", SCRIPT, cwd=tmp_path, env=environment)
    assert done.stdout.split() == re.findall(r"^def (check_\w+)", SCRIPT.read_text(), re.M)


def test_without_a_communicator_each_process_is_alone():
    script = "import dibit, os; os.write(1, b'%d' % dibit.join([[1, 2], [3, 4]]).report.ranks)"
    assert run_python(script, ranks=2).stdout == "11"
