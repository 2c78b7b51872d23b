"""What an MPI launcher says about this process, known without loading MPI."""

import os

SIZE_VARIABLES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
RANK_VARIABLES = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"


def first_number(variables: tuple[str, ...]) -> int:
    values = (os.environ.get(variable, "") for variable in variables)
    return next((int(value) for value in values if value.isdigit()), 0)


def launched_size() -> int:
    """How many ranks were started together, or 0 without a launcher."""
    return first_number(SIZE_VARIABLES)


def speaks() -> bool:
    """Whether this process prints for the whole run."""
    return launched_size() < 2 or first_number(RANK_VARIABLES) == 0
