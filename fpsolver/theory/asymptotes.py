"""The threshold of the paper's model in the limits of slow and fast drift."""

import math

from fpsolver import checks
from fpsolver.model import Coupling, Model, require_unforced


def asymptotic_coupling(model: Model, limit: str) -> float:
    """The asymptotic form of Kc for ``limit`` "slow" (γ ≪ σ) or "fast" (γ ≫ σ).

        slow:  2σ/Kc = √(π/2) + (γ/σ)/3 + (√(2π)/24) (γ/σ)² + O(γ³),   for D = 0
        fast:  Kc = 2 (σ²/γ + D) (1 − σ²/γ² + …),   of which the first term is returned

    Both are for the sine coupling. ``critical_coupling`` is exact for every model.
    """
    require_unforced(model, "the threshold")
    checks.choice("limit", limit, ["slow", "fast"])
    if model.coupling != Coupling():
        raise ValueError(
            "the asymptotic forms hold for the plain sine coupling, with no lag or harmonics: "
            "use critical_coupling"
        )
    if limit == "fast":
        if model.gamma == 0:
            raise ValueError("the 'fast' form needs gamma > 0: use 'slow' or critical_coupling")
        return 2 * (model.sigma * (model.sigma / model.gamma) + model.D)
    if model.D != 0:
        raise ValueError(f"the 'slow' form needs D = 0, not {model.D:g}: use critical_coupling")
    drift = model.gamma / model.sigma
    series = math.sqrt(math.pi / 2) + drift / 3 + math.sqrt(2 * math.pi) / 24 * drift * drift
    return 2 * model.sigma / series
