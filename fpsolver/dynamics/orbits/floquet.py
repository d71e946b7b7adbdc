"""Floquet multipliers: the factors by which disturbances of an orbit grow in one period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fpsolver.dynamics.orbits.shooting import GAIN, Response, Shot
from fpsolver.dynamics.orbits.stepping import Complex, Real
from fpsolver.model.models import System
from fpsolver.numerics.arnoldi import Arnoldi
from fpsolver.spectra.spectrum import verdict

TIME_SHIFT = "time shift"
# The Krylov space has at least and at most this many dimensions, besides two for each value.
_LEAST_STEPS, _MOST_STEPS = 4, 40
# The error of a product by one-sided and by central differences.
_NOISE = {False: 2e-7, True: 1e-9}
# Differences of periods allow a solve to gain little more than this.
_UTMOST_GAIN = 1e-6
# Only the side of the unit circle matters for a value inside this radius, unless it is asked for.
_DAMPED = 0.5


class Multipliers(NamedTuple):
    """Largest first, without the neutral ones. ``errors`` leave out that of the resolution."""

    values: Complex
    errors: Real
    vectors: Complex

    @property
    def growing(self) -> int:
        return int((abs(self.values) > 1).sum())

    def against(self, other: Multipliers) -> Multipliers:
        """With errors that include the distance to the nearest value of a coarser ``other``."""
        changes = abs(self.values[:, None] - other.values).min(axis=1)
        return self._replace(errors=self.errors + changes)


def multipliers(shot: Shot, count: int, accuracy: float, *, seed: int = 0) -> Multipliers:
    """By Arnoldi's method, until the ``count`` largest and all near the unit circle are settled.

    The equations of ``shot`` keep what was learnt, for their later solves.
    """
    equations, precise = shot.equations, accuracy < 5 * _NOISE[False]
    stepper, images = shot.loop.stepper, []
    neutral = np.linalg.qr(shot.neutral.T)[0].T

    def period(v: Real) -> Real:
        images.append(shot.disturbed(v, precise=precise))
        return images[-1].copy()

    space = Arnoldi(period, stepper.disturbance(seed), neutral)
    for steps in range(_LEAST_STEPS, _MOST_STEPS + 2 * count + 1):
        space.grow(steps)
        values, vectors = np.linalg.eig(space.matrix)
        order = np.lexsort((-values.imag, -abs(values)))
        values, vectors = values[order].astype(complex), vectors[:, order]
        condition = np.linalg.norm(np.linalg.pinv(vectors), axis=1)
        leak, noise = np.linalg.norm(space.leak), _NOISE[precise] * max(abs(space.matrix).max(), 1)
        residuals = leak * abs(vectors[-1])
        wanted = (np.arange(len(values)) < count) | (abs(values) > _DAMPED)
        enough = np.maximum(accuracy, (np.arange(len(values)) >= count) * abs(abs(values) - 1) / 30)
        if (
            space.exhausted
            or ((condition * residuals <= enough) | (residuals < noise))[wanted].all()
        ):
            break
    kept, errors = neutral.copy(), condition * (residuals + noise)
    if len(neutral) and not precise:
        # As far as a period moves the direction along the orbit, that was not taken out cleanly.
        kept[0] = shot.disturbed(neutral[0])
        stray = np.linalg.norm(kept[0] - neutral @ kept[0] @ neutral)
        errors += stray * np.maximum(abs(np.array(images) @ neutral[0] @ vectors), 1)
    equations.response = Response(np.vstack([neutral, space.basis]), np.vstack([kept, images]))
    # A multiplier near 1 hides a large error behind a small residual.
    equations.gain = float(np.clip(abs(values - 1).min() / 100, _UTMOST_GAIN, GAIN))
    return Multipliers(values, errors, vectors.T @ space.basis)


def is_stable(found: Multipliers, model: System) -> bool | None:
    """True, False, or None where the errors or a neutral continuous spectrum leave it open."""
    sizes = abs(found.values)
    # A value that is not resolved, far inside the circle, stands for others that are as damped.
    counted = (sizes > _DAMPED) | (sizes == sizes[0])
    stable = verdict(sizes[counted] - 1, found.errors[counted], True)
    return None if stable and _undamped(model) else stable


def why_undecided(model: System) -> str:
    if _undamped(model):
        return (
            "No disturbance is known to grow. But with gamma = D = delta = 0 nothing damps fine "
            "structure, so the unit circle itself is spectrum and stability is left undecided."
        )
    return "The largest multiplier lies on the unit circle within its error."


def _undamped(model: System) -> bool:
    return any(not (each.gamma * each.sigma or each.D or each.delta) for each in model.members)
