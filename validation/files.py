"""Tables and figures that are small enough to commit."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fpsolver.storage import table

_DPI = 110


def save_rows(rows: list[dict[str, Any]], path: Path, *, digits: int = 6) -> None:
    """Floats are rounded, so that the rounding errors of another machine change no file."""

    def cell(value: Any) -> Any:
        return float(f"{value:.{digits}g}") if isinstance(value, float) else value

    table.save({name: [cell(row[name]) for row in rows] for name in rows[0]}, path, overwrite=True)


@contextmanager
def new_figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    figure = Figure(figsize=(width, height), layout="constrained")
    yield figure
    figure.savefig(path, dpi=_DPI, metadata={"Software": None})
