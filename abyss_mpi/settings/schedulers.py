"""As in abyss-pe, a job scheduler's variables fill the keys that are not set."""

import math
import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from abyss_mpi.settings.table import FIELDS, PARAMETERS

VARIABLES = {
    "name": ("SLURM_JOB_NAME", "PBS_JOBNAME", "LSB_JOBNAME", "LOADL_JOB_NAME", "JOB_NAME"),
    "k": ("SLURM_ARRAY_TASK_ID", "PBS_ARRAY_INDEX", "PBS_ARRAYID", "LSB_JOBINDEX", "SGE_TASK_ID"),
    "np": ("SLURM_NTASKS", "PBS_NODEFILE", "LSB_DJOB_NUMPROC", "LOADL_TOTAL_TASKS", "NSLOTS"),
    "j": ("SLURM_CPUS_PER_TASK", "NCPUS"),
}
# Other programs set these too, so each counts only beside a variable of its scheduler.
COMMON_VARIABLES = {
    "JOB_NAME": ("SGE_ROOT", "JOB_ID", "NSLOTS"),
    "NCPUS": ("PBS_JOBID", "PBS_NODEFILE", "PBS_ENVIRONMENT"),
}
# A shell's own characters, or a word after the first that is an option, a key or a path.
COMMAND = re.compile(r"""[;|&<>"`$\\\n]|\s-\w|\s\S*[=/]""")
MAX_NAME_BYTES = 200  # A file's name may have 255, and we add suffixes.


def from_scheduler(given: set[str]) -> dict[str, tuple[str, str]]:
    """Return a value and its variable, for each key that the scheduler fills beside the given."""
    # Threads that were asked for are used, and the length of x is k.
    settled = given | {key for key, other in (("np", "j"), ("k", "x")) if other in given}
    found: dict[str, tuple[str, str]] = {}
    for key, variables in VARIABLES.items():
        for variable in variables:
            if key not in settled and (value := value_of(key, variable)):
                found.setdefault(key, (value, variable))
    return found


def value_of(key: str, variable: str) -> str | None:
    """Return what a variable gives for a key, or None if it is unset or cannot be such a value."""
    value = os.environ.get(variable)
    if not value or not os.environ.keys() & COMMON_VARIABLES.get(variable, [variable]):
        return None
    with suppress(ValueError, OSError):
        if variable == "PBS_NODEFILE":
            value = str(pbs_ranks(Path(value).read_text().split()))
        if key == "name":
            value = job_name(value, variable)
        PARAMETERS[FIELDS[key]].parse(value)
        return value
    return None


def job_name(text: str, variable: str) -> str:
    """Return a job's name as a prefix for files, or raise ValueError if it is a command."""
    # LSF calls a job with no name by its command line, which may be as plain as `sh run.sh`.
    is_command = COMMAND.search(text) or (variable == "LSB_JOBNAME" and len(text.split()) > 1)
    if is_command or not 0 < len(os.fsencode(name := Path(text).name)) <= MAX_NAME_BYTES:
        raise ValueError("a name")
    return name


def pbs_ranks(hosts: list[str]) -> int:
    """Return how many ranks a PBS job has room for, from the lines of its node file.

    A job is made of chunks with NCPUS cores each, and a host may hold several. Each chunk has
    `mpiprocs` lines, which is one unless it was set. A single line is left to threads.
    """
    lines, cores = Counter(hosts).values(), os.environ.get("NCPUS", "")
    if len(hosts) < 2 or not cores.isdecimal() or max(lines) >= int(cores):
        return len(hosts)
    fewest_chunks = len(hosts) // math.gcd(*lines)
    return fewest_chunks * int(cores)
