"""Dedalus and MPI, imported so that the user's logging and environment stay as they were."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

__all__ = ["MPI", "d3", "quietly"]

# The engine leans on the inside of Dedalus, which may change from one series to the next.
_SERIES = "3.0."
_MISSING = """\
the Dedalus engine is not installed ({cause}). Install it with
    CC=mpicc pip install 'fpsolver[dedalus]'      ('.[dedalus]' in a checkout)
which needs MPI and FFTW, on Debian or Ubuntu from
    sudo apt-get install libopenmpi-dev openmpi-bin libfftw3-dev libfftw3-mpi-dev
or use the native engine, which needs neither."""


@contextmanager
def _undoing_side_effects() -> Iterator[None]:
    """On import, Dedalus takes over the root logger, warns about threads and sets a variable."""
    root = logging.root
    level, handlers, silenced = root.level, list(root.handlers), root.manager.disable
    had_variable = "NUMEXPR_MAX_THREADS" in os.environ
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        for handler in set(root.handlers) - set(handlers):
            root.removeHandler(handler)
            handler.close()
        root.setLevel(level)
        logging.disable(silenced)
        if not had_variable:
            os.environ.pop("NUMEXPR_MAX_THREADS", None)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the lines that Dedalus logs as it builds a solver.

    They would be printed if something else imported Dedalus first, as xarray's plug-ins do.
    """

    def important(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    logger = logging.getLogger("subsystems")
    logger.addFilter(important)
    try:
        yield
    finally:
        logger.removeFilter(important)


try:
    with _undoing_side_effects():
        import dedalus

        if not dedalus.__version__.startswith(_SERIES):
            raise ImportError(f"it needs Dedalus {_SERIES}x, not {dedalus.__version__}")
        import dedalus.public as d3
        from mpi4py import MPI
except (ImportError, RuntimeError) as error:  # mpi4py raises the second if it finds no MPI
    raise ImportError(_MISSING.format(cause=str(error).partition("\n")[0])) from None
