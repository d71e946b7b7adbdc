"""The ranks that share one problem, and what passes between them."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fpsolver.evolution.dedalus.library import MPI
from fpsolver.runtime import ranks

T = TypeVar("T")

_ONE_EACH = f"If each rank has a run of its own, set {ranks.INDEPENDENT}=1"


def communicator() -> Any:
    """All ranks, unless each of them has work of its own."""
    if ranks.independent():
        return MPI.COMM_SELF
    launched = ranks.place()[1]
    if launched > 1 and MPI.COMM_WORLD.size == 1:  # each would run alone, and write the same file
        raise ValueError(
            f"{launched} ranks were started, but MPI sees only one: use the launcher of the MPI "
            f"library that mpi4py was built with. {_ONE_EACH}"
        )
    return MPI.COMM_WORLD


def require_same(comm: Any, request: dict[str, Any]) -> None:
    """Ranks that shared out the modes of different problems would solve none of them."""
    requests = comm.allgather(request)
    if different := [name for name in request if any(r[name] != request[name] for r in requests)]:
        raise ValueError(
            f"the ranks share one run, but differ in its {' and '.join(different)}: give all of "
            f"them the same arguments. {_ONE_EACH}"
        )


def together(comm: Any, action: Callable[[], T]) -> T:
    """Do ``action``, which must not communicate. If it raises on one rank, it raises on all."""
    if comm.size == 1:
        return action()
    try:
        result = action()
    except Exception as error:
        comm.allgather(_portable(error))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return result


def _portable(error: Exception) -> Exception:
    """``error`` if another rank can rebuild it, and else its text."""
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"another rank raised {error!r}")


class Halo:
    """Fetches the Fourier modes within ``reach`` of this rank's own, and modes 0…``reach``.

    ``modes`` lists them in order. ``own`` is consecutive, and increases with the rank.
    """

    def __init__(self, comm: Any, own: NDArray[np.int64], reach: int) -> None:
        self._comm = comm
        held = comm.allgather(own)
        count = sum(map(len, held))
        near = np.arange(-reach, reach + 1)
        wanted = [
            np.unique(np.minimum(abs(np.append(n, 0)[:, None] + near), count - 1)) for n in held
        ]
        self.modes = wanted[comm.rank]
        sent = [np.flatnonzero(np.isin(own, modes)) for modes in wanted]
        self._sent = np.concatenate(sent)
        self._sent_counts = np.array([len(rows) for rows in sent])
        self._received_counts = np.array([np.isin(n, self.modes).sum() for n in held])

    def fetch(self, rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The rows of ``modes``, given those of ``own``. All ranks call this together."""
        if self._comm.size == 1:
            return rows
        size = rows.shape[1]
        received = np.empty((len(self.modes), size), complex)
        self._comm.Alltoallv(
            [rows[self._sent], self._sent_counts * size], [received, self._received_counts * size]
        )
        return received
