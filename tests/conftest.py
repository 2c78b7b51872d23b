import os

# Before numba is imported, here and in every process that a test starts.
os.environ["NUMBA_BOUNDSCHECK"] = "1"

import gzip
import random

import pytest
from genomes import assemble, sequence, with_repeat
from hypothesis import HealthCheck, settings
from support import dna

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """A diploid genome of 30 kb with repeats, and its reads."""
    from abyss_mpi.cli import main

    folder = tmp_path_factory.mktemp("sample")
    assert main(["simulate", "-o", str(folder), "--size=30000", "--heterozygosity=0.001"]) == 0
    return folder


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    """A genome with a long repeat and a stretch that no short read covers."""
    folder, genome = (
        tmp_path_factory.mktemp("libraries"),
        with_repeat(7, 1200) + dna(random.Random(8), 9000),
    )
    covered = [genome[:20_000], genome[20_800:]]
    pairs = sequence(folder, "pe", covered)
    mates = sequence(
        folder,
        "mate",
        [genome],
        depth=15,
        fragment=3000,
        deviation=300,
        read_length=100,
        outward=True,
    )
    contamination = sequence(folder, "short", [genome], depth=5, fragment=300, read_length=100)
    for path, extra in zip(mates, contamination, strict=True):
        renamed = gzip.decompress(extra.read_bytes()).replace(b"@read", b"@short")
        path.write_bytes(path.read_bytes() + gzip.compress(renamed))
    keys = {"lib": "pea", "pea": pairs, "mp": "mpa", "mpa": mates}
    return genome, keys, assemble(folder, **keys, j=1)


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and every worker must give a test the same name."""
    return argname if isinstance(val, bytes) else None
