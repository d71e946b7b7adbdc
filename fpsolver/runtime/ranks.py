"""This process's place in an MPI launch, read from the launcher without starting MPI."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# Set to 1, it makes every rank a program of its own, as in a job farm.
INDEPENDENT = "FPSOLVER_INDEPENDENT_RANKS"
# The rank and the number of ranks, as set by Open MPI; MPICH and Intel MPI; MVAPICH; srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)

_alone = ContextVar("alone", default=False)


def place() -> tuple[int, int]:
    """This process's rank, and the number of ranks that were started with it."""
    if os.environ.get(INDEPENDENT) == "1":
        return 0, 1
    for names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    world = _world()
    return (0, 1) if world is None else (world.rank, world.size)


def leads() -> bool:
    """Whether this is the rank that prints and writes files."""
    return place()[0] == 0


def independent() -> bool:
    """Whether each rank has work of its own, as in a pool, so that none may wait for another."""
    pooled = "mpi4py.futures" in sys.modules
    return pooled or _alone.get() or os.environ.get(INDEPENDENT) == "1"


@contextmanager
def alone() -> Iterator[None]:
    """Within this block, the Dedalus engine keeps to this rank."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def end_all(status: int) -> None:
    """End every rank now if MPI has started, since a rank that merely exits waits for the rest."""
    world = _world()
    if world is not None and world.size > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        world.Abort(status)


def _world() -> Any:
    MPI = sys.modules.get("mpi4py.MPI")
    running = MPI is not None and MPI.Is_initialized() and not MPI.Is_finalized()
    return MPI.COMM_WORLD if MPI is not None and running else None
