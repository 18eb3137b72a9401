"""Runs the manual's commands: each page's ```sh blocks, in order, in a folder of sample files."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import PROGRAM, ROOT, unsanitized
from samples import write_samples

PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])


def script_of(page):
    return "".join(re.findall(r"^```sh\n(.*?)^```$", page.read_text(), re.M | re.S))


@unsanitized
@pytest.mark.parametrize("page", list(filter(script_of, PAGES)), ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path):
    write_samples(tmp_path)
    for name, target in (("docs", ROOT / "docs"), ("proto", ROOT / "proto"), ("build", Path(PROGRAM).parent)):
        (tmp_path / name).symlink_to(target)
    path = os.pathsep.join([str(Path(PROGRAM).parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    # A file, not pipes: a server that a failed page leaves behind would hold a pipe open.
    with (tmp_path / "log").open("w") as log:
        done = subprocess.run(
            ["bash", "-exo", "pipefail", "-c", "trap 'kill $(jobs -p) || true' EXIT\n" + script_of(page)],
            cwd=tmp_path,
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            timeout=240,
        )
    assert done.returncode == 0, (tmp_path / "log").read_text(errors="replace")[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^):#]+)[#)]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
