"""What each method returns for one Fourier mode."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class ModeValues(NamedTuple):
    """Rightmost first. A row of ``vectors`` is NaN where a value has no vector to give."""

    eigenvalues: NDArray[np.complex128]
    errors: NDArray[np.float64]
    resolved: NDArray[np.bool_]
    method: str
    vectors: NDArray[np.complex128] | None = None
    condition: NDArray[np.float64] | None = None
    remarks: tuple[str, ...] = ()
