"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """``numba.njit`` without the GIL, cached on disk wherever a cache can be written.

    Numba tries the package's folder and then the user's cache folder. It notices a change only in
    the kernel's own file, so clear ``__pycache__`` after editing a file that a kernel inlines.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    options = {"nogil": True, "error_model": "numpy"} | options
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither folder is writable
        return numba.njit(**options)(function)
