"""The commands that the README and the guide show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import BIN, read_fasta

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


def test_the_recipe_for_ncbi_places_each_circle(tmp_path):
    recipe = re.search(r"```sh\n([^`]*submission.fa)", (ROOT / "docs/guide.md").read_text())[1]
    circle, closed = " circular=true", " [topology=circular] [completeness=complete]"
    notes = enumerate([circle, circle, "", circle], 1)
    text = "".join(f">contig_{n} length=4 depth=9.0{note}\nACGT\n" for n, note in notes)
    (tmp_path / "asm-final.fa").write_text(text)
    subprocess.run(["bash", "-ec", recipe], cwd=tmp_path, check=True)
    assert read_fasta(tmp_path / "submission.fa") == {
        "contig_1 [location=chromosome]" + closed: "ACGT",
        "contig_2 [plasmid-name=unnamed1]" + closed: "ACGT",
        "contig_3": "ACGT",
        "contig_4 [plasmid-name=unnamed2]" + closed: "ACGT",
    }


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [(page, to) for page in pages for to in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert links
    for page, target in links:
        assert (page.parent / target).exists(), (page.name, target)
