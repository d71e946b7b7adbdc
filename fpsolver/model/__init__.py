"""The physics as data: oscillators, their coupling, what drives them and how they start."""

from fpsolver.model.coupling import Coupling
from fpsolver.model.forcing import Forcing
from fpsolver.model.models import (
    Model,
    Network,
    System,
    coupled_harmonics,
    forcing_edges,
    phase_decay,
    require_model,
    require_unforced,
)
from fpsolver.model.population import Population

__all__ = [
    "Coupling",
    "Forcing",
    "Model",
    "Network",
    "Population",
    "System",
    "coupled_harmonics",
    "forcing_edges",
    "phase_decay",
    "require_model",
    "require_unforced",
]
