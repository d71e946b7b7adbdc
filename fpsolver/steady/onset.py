"""Where and how synchrony sets in."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fpsolver.model import Model
from fpsolver.result import Result
from fpsolver.steady.continuation import path_from_onset
from fpsolver.steady.expansion import expand
from fpsolver.theory.threshold import Threshold, first_threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A node of a branch is clearly to one side of Kc once it is this share away.
_CLEAR = 1e-5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Onset(Result, kind="onset"):
    """At coupling ``K``, harmonic ``mode`` of incoherence goes unstable.

    The state born there has |Z_mode| ≈ ``kappa`` √|(K − Kc)/Kc|, and turns at ``frequency`` in the
    laboratory frame. If ``supercritical`` it lies above Kc and is stable. If not, it lies below and
    is unstable, and R jumps. ``error`` bounds the error of ``kappa``; ``K`` and ``frequency`` are
    exact to rounding.
    """

    K: float
    frequency: float
    kappa: float
    error: float
    supercritical: bool
    mode: int

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the square-root law near the threshold, for instance over a branch."""
        from fpsolver.plotting.branch import plot_onset

        return plot_onset(self, ax)

    def __repr__(self) -> str:
        return (
            f"Onset(K={self.K:.10g}, kappa={self.kappa:.10g}, frequency={self.frequency:.9g}, "
            f"mode={self.mode}, {self._character()}, {self.model!r})"
        )

    def _character(self) -> str:
        return "supercritical" if self.supercritical else "subcritical"

    def _table(self) -> dict[str, Any]:
        names = ("K", "frequency", "kappa", "error", "supercritical", "mode")
        return {name: [getattr(self, name)] for name in names}


def onset(model: Model) -> Onset:
    """The first instability of incoherence as K grows from 0. ``model.K`` is ignored.

    κ comes from the expansion of the stationary equation to third order, not from a fit. In the
    paper's model it falls from √π at γ = 0 to √2 for fast drift.

    With γ = D = 0 and a coupling that has twice the unstable harmonic too, the amplitude grows more
    slowly than any square root. Then κ is 0, and ``supercritical`` is its limit for small D. κ is
    also 0 where those two harmonics go unstable together, and infinite where the cubic term
    vanishes and the amplitude grows as a fourth root.
    """
    return onset_at(model, first_threshold(model))


def onset_at(model: Model, threshold: Threshold) -> Onset:
    expansion = expand(model, threshold)
    if math.isinf(expansion.kappa):
        expansion = expansion._replace(supercritical=_leans_forward(model, threshold))
    return Onset(
        model=model,
        K=threshold.K,
        frequency=threshold.turning(model),
        mode=threshold.mode,
        **expansion._asdict(),
    )


def _leans_forward(model: Model, threshold: Threshold) -> bool:
    """Whether the branch itself first moves past Kc, where the cubic term cannot tell."""
    path = path_from_onset(model, threshold, threshold.K * (1 + _CLEAR), _CLEAR / 100)
    excesses = (node.K / threshold.K - 1 for node in path.nodes)
    return next((excess for excess in excesses if abs(excess) > _CLEAR), 0) > 0
