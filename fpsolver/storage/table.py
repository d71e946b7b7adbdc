"""A result's table as CSV, for spreadsheets. It is an export, which ``load`` does not read."""

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np

from fpsolver.storage.atomic import atomic_write

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
# Names that promise another format than HDF5.
_MISLEADING = ".png .pdf .svg .jpg .jpeg .gif .eps .json .txt .tsv .xlsx .npy .npz .mat .pkl"


def check_result_name(path: str | os.PathLike[str]) -> None:
    if (suffix := Path(path).suffix.lower()) in _MISLEADING.split():
        raise ValueError(
            f"a result is not saved as {suffix}: end {path} in .h5, or in .csv for a table. "
            "Figures come from --plot (plot in Python), and JSON from --json"
        )


def is_csv(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".csv"


def save(columns: dict[str, Any], path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write columns that broadcast to one length. A complex column becomes two."""
    flat: dict[str, Any] = {}
    for name, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
        if np.iscomplexobj(values):
            flat |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
        else:
            flat[name] = values
    with (
        atomic_write(path, overwrite=overwrite) as draft,
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, flat))
        for row in zip(*(values.flat for values in flat.values()), strict=True):
            writer.writerow(_cell(np.asarray(value).item()) for value in row)


def _cell(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_MARKS) else value
