"""How kernels are compiled, and when their cached machine code is out of date."""

import ast
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """``numba.njit`` without the GIL, cached on disk wherever a cache can be written.

    Numba tries the package's folder and then the user's cache folder. It notices a change only in
    the kernel's own file, not in the functions and constants that the kernel takes from others.
    So the kernel's name, under which the cache is filed, gets a digest of all those files.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    options = {"nogil": True, "error_model": "numpy"} | options
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither folder is writable
        return numba.njit(**options)(function)
    if save := getattr(getattr(compiled, "_cache", None), "save_overload", None):
        compiled._cache.save_overload = partial(_unless_disk_is_full, save)
    return compiled


def _unless_disk_is_full(save: Callable[..., None], *arguments: Any) -> None:
    with suppress(OSError):
        save(*arguments)


@cache
def _digest(source: Path) -> str:
    """Of ``source``, and every file of the package that it imports, directly or not."""
    texts, waiting = {}, [source]
    while waiting:
        if (path := waiting.pop()) not in texts and path.is_file():
            texts[path] = path.read_bytes()
            waiting += _imported(texts[path])
    return hashlib.sha256(b"".join(sorted(texts.values()))).hexdigest()[:12]


def _imported(text: bytes) -> Iterator[Path]:
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(_PACKAGE.name):
            module = _PACKAGE.parent.joinpath(*str(node.module).split("."))
            for path in [module, *(module / alias.name for alias in node.names)]:
                yield from (path.with_suffix(".py"), path / "__init__.py")
