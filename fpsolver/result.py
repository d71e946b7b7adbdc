"""What every result shares: it is frozen, keeps its model, and can be saved and plotted."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Result classes by the kind that their files record.
KINDS: dict[str, type["Result"]] = {}


def array(*dimensions: str, **options: Any) -> Any:
    """A field that holds an array. One named after its only dimension labels that dimension."""
    return dataclasses.field(metadata={"dimensions": dimensions}, **options)


def labelled() -> Any:
    """A field that holds arrays by name. The result's ``dimensions`` gives those of each."""
    return dataclasses.field(metadata={"labelled": True})


def nested(**options: Any) -> Any:
    """A field that holds a result, a tuple of results, or None."""
    return dataclasses.field(metadata={"nested": True}, **options)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """A subclass's ``kind`` and the names of its fields are part of the file format."""

    model: Any  # a Model or a Network

    _kind: ClassVar[str]
    # Properties that files carry for other programs, with their dimensions.
    _derived: ClassVar[dict[str, tuple[str, ...]]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        cls._kind = kind
        KINDS[kind] = cls

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result to a file, which appears whole or not at all.

        Parameters
        ----------
        path : str or path
            An HDF5 file that ``load`` reads back, or a table if the name ends in .csv.
        overwrite : bool
            Whether to replace a file that exists.

        Raises
        ------
        OSError
            If the file exists, or cannot be written.
        """
        from fpsolver.storage import hdf5, table

        table.check_result_name(path)
        if table.is_csv(path):
            table.save(self._table(), path, overwrite=overwrite)
        else:
            hdf5.save(self, path, overwrite=overwrite)

    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result on ``ax``, or on a new figure, and return the axes."""

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        """The arrays that a file carries for other programs, with their dimensions."""
        return {name: (getattr(self, name), axes) for name, axes in self._derived.items()}

    def _table(self) -> dict[str, Any]:
        """The columns of the CSV form, by name."""
        raise ValueError(f"a {self._kind} is not a table: save it as HDF5, with a name in .h5")

    def _compose(self, figure: "Figure") -> None:
        """Fill the figure that the command line writes."""
        self.plot(figure.add_subplot())
