"""Commands under ``mpiexec``: which ranks work, which one speaks, and how all of them end."""

import contextlib
import functools
import io
import time
import traceback
from collections.abc import Iterator
from pathlib import Path

import click

from fpsolver.runtime import ranks

# A failure usually strikes every rank. The others leave it to the first for this many seconds.
_PATIENCE = 5.0


def uses_mpi(command: click.Command) -> click.Command:
    """Declare, above ``@click.command()``, that every rank must run this command.

    Any other runs on the first rank alone, unless its ``--engine`` is Dedalus.
    """
    vars(command)["uses_mpi"] = True
    return command


def start_if_needed(command: click.Command | None, words: list[str]) -> None:
    """Start MPI before the flags are read, since the files that they name may fail on one rank."""
    if getattr(command, "uses_mpi", False) or any(word.endswith("dedalus") for word in words):
        ranks.start()


def keep_spare_ranks_idle(command: click.Command) -> None:
    """Make ``command`` return at once on the ranks for which it has no use."""
    callback = command.callback
    if callback is None:
        return

    @functools.wraps(callback)
    def on_its_ranks(**arguments: object) -> object:
        rank, size = ranks.place()
        if size > 1 and not (vars(command).get("uses_mpi") or _engine(arguments) == "dedalus"):
            if rank > 0:
                return None
            click.echo(
                f"This run does not use MPI, so one of the {size} ranks does it. If each rank "
                f"has a command of its own, set {ranks.INDEPENDENT}=1.",
                err=True,
            )
            with ranks.alone():
                return callback(**arguments)
        ranks.start()
        return callback(**arguments)

    command.callback = on_its_ranks


def _engine(arguments: dict[str, object]) -> object:
    """The engine that was asked for, or else that of the run to be resumed."""
    out = arguments.get("out")
    if arguments.get("engine") or not (arguments.get("resume") and isinstance(out, Path)):
        return arguments.get("engine")
    from fpsolver.storage.hdf5 import load

    try:
        return load(out).settings["engine"]
    except (OSError, ValueError, AttributeError, LookupError):  # the command will say what is wrong
        return None


@contextlib.contextmanager
def one_voice() -> Iterator[None]:
    """Drop the standard output of every rank but the first."""
    with contextlib.nullcontext() if ranks.leads() else contextlib.redirect_stdout(io.StringIO()):
        yield


@contextlib.contextmanager
def ending_together() -> Iterator[None]:
    """If the block fails on this rank, say why once and end all ranks."""
    rank, size = ranks.place()
    try:
        yield
    except click.exceptions.Exit:
        raise
    except Exception as error:
        if size == 1:
            raise
        if rank > 0:
            time.sleep(_PATIENCE)
            click.echo(f"On rank {rank}:", err=True)
        if isinstance(error, click.ClickException):
            error.show()
        else:
            traceback.print_exception(error)
        status = getattr(error, "exit_code", 1)
        ranks.end_all(status)
        raise click.exceptions.Exit(status) from None
