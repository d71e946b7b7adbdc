"""The couplings at which an eigenvalue of incoherence crosses the imaginary axis."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from fpsolver.model import Model, System, phase_decay, require_unforced
from fpsolver.theory.factors import (
    Complex,
    Factor,
    centres,
    factors,
    groups,
    mean_frequency,
    mode_gains,
    reaches,
)
from fpsolver.theory.susceptibility import susceptibility

# χ_n(λ) of one population, called as ``susceptibility`` is.
Susceptibility = Callable[[Model, complex, int], complex]

# χ is about the reciprocal of the rate at which phases scatter, and must not overflow.
_SLOWEST_RATE = 1e-300
# The relative accuracy of a threshold with no lag.
_ACCURACY = 1e-13
# Thresholds this close, relative to K, are put in a fixed order and count as simultaneous.
_TIED = 1e-9


class Threshold(NamedTuple):
    """At the coupling ``K`` ± ``error``, Fourier mode ``mode`` has the eigenvalue i·``frequency``.

    That is seen from the frame of ``mean_frequency``. As |K| rises past it, the number of growing
    eigenvalues changes by ``gained``: 1, or −1 where a network regains some of its stability.
    """

    K: float
    mode: int
    frequency: float
    error: float = 0.0
    gained: int = 1

    def turning(self, model: System) -> float:
        """The rate at which the pattern turns in the laboratory frame."""
        return mean_frequency(model) + self.frequency / self.mode


def thresholds(
    model: System, sign: int = 1, reach: float = math.inf, mode: int | None = None
) -> Iterator[Threshold]:
    """The thresholds of one mode or all, with that ``sign`` and |K| ≤ ``reach``, nearest first.

    Each is computed when it is asked for. A multiple eigenvalue comes once for each copy.
    """
    return chain.from_iterable(_simultaneous(model, sign, reach, mode))


def mode_thresholds(model: System) -> list[Threshold]:
    """Every threshold of either sign, by harmonic."""
    return sorted([*thresholds(model, 1), *thresholds(model, -1)], key=lambda each: each.mode)


def first_threshold(model: System, chi: Susceptibility = susceptibility) -> Threshold:
    """The first instability met as K grows from 0, or an error that says why there is none."""
    return first_thresholds(model, chi)[0]


def first_thresholds(model: System, chi: Susceptibility = susceptibility) -> list[Threshold]:
    """``first_threshold``, and any others at the same K."""
    for tied in _simultaneous(model, 1, chi=chi):
        return tied
    alone = len(model.names) == 1
    for negative, *_ in _simultaneous(model, -1, chi=chi):
        cause = ", because every harmonic of this coupling repels" if alone else " in this network"
        raise ValueError(
            f"no positive K destabilises incoherence{cause}; K below {negative.K:.9g} does, which "
            "is the same as changing the sign of the weights"
        )
    cause = "every harmonic of this coupling has weight 0 or lag ±π/2"
    if not alone:
        cause = "in this network no pattern of phases feeds back on itself so as to grow"
    raise ValueError(f"no K destabilises incoherence: {cause}")


def coupling_from_reduced(model: System, reduced: float) -> float:
    """The K at which (K − Kc)/Kc is ``reduced``, where Kc is that of the unforced model."""
    return first_threshold(model.replace(forcing=())).K * (1 + reduced)


def critical_vectors(model: System, threshold: Threshold) -> Complex:
    """The Z_mode of each population, in a row for each pattern that starts to grow."""
    return critical_space(model, threshold)[0]


def critical_space(model: System, threshold: Threshold) -> tuple[Complex, Complex, float]:
    """The right and left null vectors of 1 − KXG as rows, and its next singular value, up to 1.

    If several groups of populations are critical, this is for one that drives none of the others.
    A right vector has norm 1, and its largest entry is real and positive. A left one is cut off
    outside that group.
    """
    K, m, frequency = threshold[:3]
    rates = (1j * (frequency - centres(model, m))).tolist()
    x = np.array(
        [susceptibility(each, rate, m) for each, rate in zip(model.members, rates, strict=True)]
    )
    gains = mode_gains(model, m)
    matrix, feels, parts = np.eye(len(x)) - K * x[:, None] * gains, reaches(gains), groups(gains)
    least = [np.linalg.svd(matrix[part][:, part], compute_uv=False)[-1] for part in parts]
    critical = [
        part for part, size in zip(parts, least, strict=True) if size <= max(min(least), _TIED)
    ]
    group = min(critical, key=lambda part: feels[:, part[0]].sum())
    driven = np.setdiff1d(np.flatnonzero(feels[:, group[0]]), group)
    columns, singular, rows = np.linalg.svd(matrix[group][:, group])
    null = singular <= max(singular[-1], _TIED)
    right, left = np.zeros((2, null.sum(), len(x)), complex)
    right[:, group], left[:, group] = rows[null].conj(), columns.T[null].conj()
    right[:, driven] = np.linalg.solve(matrix[driven][:, driven], -matrix[driven] @ right.T).T
    right /= right[np.arange(len(right)), abs(right).argmax(axis=1)][:, None]
    return (
        right / np.linalg.norm(right, axis=1, keepdims=True),
        left,
        singular[~null].min(initial=1),
    )


def _simultaneous(
    model: System,
    sign: int,
    reach: float = math.inf,
    mode: int | None = None,
    chi: Susceptibility = susceptibility,
) -> Iterator[list[Threshold]]:
    """One queue holds thresholds and the steps that may find more, by the least |K| of each."""
    require_unforced(model, "the threshold")
    _require_scatter(model)
    queue: list[tuple[float, int, Any]] = []
    order = count()

    def add(found: Iterator[Threshold | _Pending]) -> None:
        for each in found:
            if 0 < sign * each.K <= reach:
                heapq.heappush(queue, (abs(each.K), next(order), each))

    for m in [mode] if mode else range(1, model.harmonics + 1):
        for factor in factors(model, m):
            add(_of_factor(model, m, factor, sign, chi))
    tied: list[Threshold] = []
    while queue:
        if isinstance(nearest := heapq.heappop(queue)[2], Threshold):
            tied.append(nearest)
        else:
            add(nearest.take())
        if tied and not (queue and queue[0][0] <= abs(tied[0].K) * (1 + _TIED)):
            yield sorted(tied, key=partial(_rank, tied[0]))
            tied = []


def _rank(first: Threshold, each: Threshold) -> tuple[float, ...]:
    """By |K| as far as the errors tell, so that rounding does not choose between mirror images."""
    later = abs(each.K) - abs(first.K)
    return later * (later > first.error + each.error), -each.gained, each.mode, -each.frequency


class _Pending(NamedTuple):
    """Work that may find thresholds, but none nearer to 0 than ``K``."""

    K: float
    take: Callable[[], Iterator[Threshold | _Pending]]


def _of_factor(
    model: System, m: int, factor: Factor, sign: int, chi: Susceptibility
) -> Iterator[Threshold | _Pending]:
    chis = [partial(_of_mode, chi, model.members[a], m) for a in factor.populations]
    peaks = centres(model, m).take(factor.populations)
    if len(chis) == 1:
        if sign * (gain := complex(factor.gains[0, 0])).real > 0:
            K, omega = _only_crossing(gain, chis[0])
            error = abs(K / gain.real) * (_ACCURACY * abs(gain) + 2 * factor.error)
            yield from [Threshold(K, m, omega + float(peaks[0]), error)] * factor.copies
        return
    from fpsolver.theory import nyquist

    def translated(found: Iterator[Any]) -> Iterator[Threshold | _Pending]:
        for each in found:
            if isinstance(each, nyquist.Crossing):
                K, gained = 1 / each.value, 1 if each.falling == (sign > 0) else -1
                error = abs(K) * (_ACCURACY + abs(K) * each.error)
                yield Threshold(K, m, each.frequency, error, gained)
            elif each.bound > 0:
                yield _Pending(sign / each.bound, partial(translated, each.take()))

    yield from translated(nyquist.Search(factor, chis, peaks, sign).steps())


def _of_mode(chi: Susceptibility, member: Model, m: int, rate: complex) -> complex:
    return chi(member, rate, m)


def _only_crossing(gain: complex, chi: Callable[[complex], complex]) -> tuple[float, float]:
    """The root (K, ω) of K·gain·χ(iω) = 1.

    Re χ > 0 on the axis, and Im χ/Re χ falls steadily as ω grows. So there is exactly one.
    """
    omega, slope = 0.0, gain.imag / gain.real
    if slope:
        from scipy.optimize import brentq

        def excess(omega: float) -> float:
            # Unlike a difference of angles, this keeps its digits when the lag is close to π/2.
            value = chi(1j * omega)
            return (-value.imag - abs(slope) * value.real) / abs(value)

        width = high = 1 / chi(0).real
        while excess(high) < 0:
            high *= 2
        omega = math.copysign(brentq(excess, 0, high, xtol=1e-17 * width, rtol=1e-15), slope)
    return 1 / (gain * chi(1j * omega)).real, omega


def _require_scatter(model: System) -> None:
    for member in model.members:
        drift = member.sigma * (member.sigma / (member.sigma + member.gamma or 1))
        if phase_decay(member, 1) + drift < _SLOWEST_RATE:
            raise ValueError(
                f"D, delta and sigma²/(sigma + gamma) are all below {_SLOWEST_RATE:g}, too small "
                "for a float to hold the threshold: choose a longer unit of time"
            )
