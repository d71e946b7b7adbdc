"""The three discretisations, as arguments of ``evolve``."""

import importlib
import os
from unittest import mock

from validation.local_ranks import LOCAL_RANKS

NATIVE = {"native, Hermite": {"engine": "native", "basis": "hermite"}}
DEDALUS = {
    "Dedalus, Hermite": {"engine": "dedalus", "basis": "hermite"},
    "Dedalus, Chebyshev": {"engine": "dedalus", "basis": "chebyshev"},
}


def has_dedalus() -> bool:
    """Imports Dedalus as the engine does, which keeps it from taking over the logging."""
    try:
        with mock.patch.dict(os.environ, LOCAL_RANKS):
            importlib.import_module("fpsolver.evolution.dedalus.library")
    except ImportError:
        return False
    return True


def installed() -> dict[str, dict[str, str]]:
    return NATIVE | DEDALUS if has_dedalus() else NATIVE
