"""This process's place in an MPI launch, read from the launcher without starting MPI."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

# Set to 1, it makes every rank a program of its own, as in a job farm.
INDEPENDENT = "FPSOLVER_INDEPENDENT_RANKS"
_SLURM = ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
# The rank and the number of ranks, as set by Open MPI; MPICH and Intel MPI; MVAPICH; srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    _SLURM,
)
# What launchers tell a process about its place among the others. Users' own settings do not match.
_IDENTITY = re.compile(
    r"OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(ess$|ess_base|orte_|pmix)|PRTE_(?!MCA_)|PMIX?_(?!MCA_)"
    r"|HYDI_|MPI_LOCAL|MV2_COMM_|SLURM_(PROCID|LOCALID|STEP|TASK_PID)"
)
# Slurm's number for the step that holds the shell of ``salloc``.
_INTERACTIVE_STEP = "4294967290"

_alone = ContextVar("alone", default=False)


def place() -> tuple[int, int]:
    """This process's rank, and the number of ranks that were started with it."""
    if os.environ.get(INDEPENDENT) == "1":
        return 0, 1
    for names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal() and (names != _SLURM or _started_by_srun()):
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


def leave_launch() -> None:
    """Make this child of a rank a process of its own, which MPI does not take for its parent."""
    for name in filter(_IDENTITY.match, list(os.environ)):
        del os.environ[name]


def start() -> None:
    """Start MPI now, if this is one of several ranks, so that ``end_all`` can reach the others.

    MPICH leaves them waiting for ever for a rank that exits before it has started MPI.
    """
    if place()[1] > 1:
        with suppress(ImportError, RuntimeError):  # whoever needs it says what is missing
            import mpi4py.MPI  # noqa: F401


def end_all(status: int) -> None:
    """End every rank now if MPI has started, since a rank that merely exits waits for the rest."""
    world = _world()
    if world is not None and world.size > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        world.Abort(status)


def _started_by_srun() -> bool:
    """An interactive shell is task 0 of its step too, and all that is typed there inherits that."""
    variable = os.environ.get
    if variable("SLURM_PROCID") != "0" or variable("SLURM_TASK_PID") == str(os.getpid()):
        return True
    interactive = variable("SLURM_PTY_PORT") or variable("SLURM_STEP_ID") == _INTERACTIVE_STEP
    return bool(variable("SLURM_TASK_PID")) and not interactive


def _world() -> Any:
    MPI = sys.modules.get("mpi4py.MPI")
    running = MPI is not None and MPI.Is_initialized() and not MPI.Is_finalized()
    return MPI.COMM_WORLD if MPI is not None and running else None
