"""The commands that the README and the guide show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import BIN

from abyss_mpi.cli import main

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_the_commands_run(page, tmp_path):
    main(["simulate", "-o", str(tmp_path), "--size=20000", "--depth=60"])
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    blocks = [block for block in blocks if not re.search("scripts/|pip install", block[1])]
    assert blocks
    for language, code in blocks:
        command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
        path = {"PATH": f"{BIN}:{os.environ['PATH']}"}
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | path,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, code + done.stderr


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [(page, to) for page in pages for to in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert links
    for page, target in links:
        assert (page.parent / target).exists(), (page.name, target)
