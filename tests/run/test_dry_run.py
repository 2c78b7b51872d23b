"""A dry run sizes a job from a sample of its reads."""

import json
import os
import re
from collections import Counter

import numpy as np
import pytest
from genomes import assemble
from support import abyss, pair_of, reads_key

from abyss_mpi.cli import main
from abyss_mpi.kmers.extrapolation import extrapolated
from abyss_mpi.kmers.spectrum import Spectrum
from abyss_mpi.run import sizing


@pytest.mark.parametrize("spread", [0, 1.5])  # A genome, and a community.
def test_a_fifth_of_the_reads_predicts_the_spectrum(spread):
    random = np.random.default_rng(1)
    counts = np.append(random.poisson(random.lognormal(2.5, spread, 200_000)), [1] * 500_000)
    whole, sample = (
        Spectrum.of(Counter(each[each > 0].tolist()))
        for each in (counts, random.binomial(counts, 0.2))
    )
    predicted = extrapolated(sample, 0.2)
    for count in 1, 2, 10:
        assert predicted.at_least(count) == pytest.approx(whole.at_least(count), rel=0.15)


def dry_run(capsys, *words):
    assert main(["-n", "j=2", *words]) == 0
    return capsys.readouterr()


def test_the_forecast_is_near_what_the_run_finds(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sizing, "MIN_FILE_BYTES", 0)
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "-o", "reads", "--size=200000"]) == 0
    out = dry_run(capsys, "k=41", reads_key(reads := tmp_path / "reads")).out
    share, solid = re.search(r"size: (\d+)% of .* with ([\d,]+) solid 41-mers", out).groups()
    assert os.listdir() == ["reads"] and int(share) < 50
    assemble(tmp_path, pair_of(reads), k=41, target="unitigs")
    stages = json.loads((tmp_path / "out/asm-summary.json").read_text())["stages"]
    found = next(stage["counts"]["kmers"] for stage in stages if stage["name"] == "partition")
    assert int(solid.replace(",", "")) == pytest.approx(found, rel=0.15)


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ("memory=500G", "fits: yes, on 1 node, as memory= allows 500G"),
        ("memory=70G", "fits: not on 1 node, as memory= allows 70G: use 2 nodes, or backend=bloom"),
        ("memory=70G backend=bloom", "fits: yes"),
        ("memory=2G", "fits: no, as memory= allows 2048M: a node needs"),
    ],
)
def test_the_limit_is_judged_for_a_given_genome(sample, capsys, keys, verdict):
    out = dry_run(capsys, reads_key(sample), "k=63", "G=3000000000", *keys.split()).out
    assert out.splitlines()[-1].startswith(verdict) and "write asm-final.fa\nsize:" in out


def test_a_pipe_is_left_unread(tmp_path, capsys):
    os.mkfifo(tmp_path / "reads")  # With no writer, opening it would never return.
    assert "a pipe can be read only once" in dry_run(capsys, f"in={tmp_path / 'reads'}").err


def test_under_a_launcher_one_rank_speaks(sample, tmp_path):
    done = abyss(2, "-n", "k=41", reads_key(sample), cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.count("fits: yes, on 1 node") == 1
