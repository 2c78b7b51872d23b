import os

# Before numba is imported, here and in every process that a test starts.
os.environ["NUMBA_BOUNDSCHECK"] = "1"

import pytest
from hypothesis import HealthCheck, settings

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
