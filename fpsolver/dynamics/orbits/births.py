"""The first orbit of a branch: next to the event that gives birth to it, or where a run ends."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fpsolver.dynamics.branches import Event
from fpsolver.dynamics.orbits.orbit import rough_orbit
from fpsolver.dynamics.orbits.orbit_curve import WORST, OrbitCurve, working_resolution
from fpsolver.dynamics.orbits.orbit_events import Crossing
from fpsolver.dynamics.orbits.shooting import Loop
from fpsolver.dynamics.orbits.stepping import Real, Stepper
from fpsolver.dynamics.orbits.symmetry import lasting, symmetry_of
from fpsolver.equation.operator import Operator
from fpsolver.model.family import Family
from fpsolver.model.initial import VonMises
from fpsolver.model.models import System
from fpsolver.numerics.continuation import Node, axis
from fpsolver.numerics.newton import LostRootError
from fpsolver.numerics.refinement import Levels, moved

# The sizes at which a first orbit is sought, in turn. A smaller one is nearer to singular.
_AMPLITUDES = (0.06, 0.02, 0.006, 0.002, 0.0005)
# Within this share of the parameter's unit from an event lies the first orbit, and a run is too
# slow to tell anything.
CRITICAL = 0.015
# Past this many a branch would take many minutes.
_MOST_UNKNOWNS = 30_000
# A run in search of an orbit has this share of the limits of ``orbit``: about 50 periods.
_PATIENCE = 0.05


def from_hopf(family: Family, hopf: Event) -> Node:
    """An orbit next to ``hopf``. Where incoherence loses two waves at once, their standing wave."""
    model = lasting(family.at(hopf.value), idle=True)
    levels = _levels_for(model, hopf)
    stepper = Stepper(model, working_resolution(model, levels))
    modes, frequency = stepper.resolution.modes, abs(hopf.frequency)

    def in_frame(rate: float) -> Operator:
        return Operator(model, modes, rate, like=stepper.operator)

    if hopf.moments.any():
        operator = in_frame(hopf.rotation)
        x = _stationary(operator, hopf)
        vector = _eigenvector(operator, x, 1j * frequency, stepper)
        # The long axis of the ellipse that the disturbance goes round.
        moments = vector[operator.moment_places]
        way = (vector * np.exp(-0.5j * np.angle(moments @ moments))).real
        period, turn = 2 * math.pi / frequency, 0.0
    else:
        x = np.zeros(stepper.operator.size)
        waves = [
            _eigenvector(in_frame(hopf.rotation + w), x, 0.0, stepper)
            for w in (frequency, -frequency)
        ]
        way, period, turn = waves[0] + waves[1], math.pi / frequency, math.pi
    turn += (hopf.rotation - stepper.symmetry.frame) * period
    loop = Loop(stepper, x, period, turn)
    return _beside(loop, family, hopf.value / family.units[0], way, levels)


def from_crossing(crossing: Crossing, side: float = 1.0) -> Node:
    """An orbit that leaves a period doubling, or a branch point on the given ``side``."""
    curve, y = crossing.node.equations, crossing.node.y
    loop = curve.loop(y)
    if crossing.event.kind == "period doubling":
        loop = loop._replace(period=2 * loop.period, turn=2 * loop.turn)
    return _beside(
        loop, curve.family, float(y[-1]), side * crossing.vector / curve.weights, curve.levels
    )


def from_run(
    family: Family, value: float, *, locked: bool, progress: Callable[[float], None]
) -> Node:
    """The orbit that a run settles on, or if ``locked`` one of the forcing's own period."""
    model = lasting(family.at(value), idle=True)
    # Unlike starts, so that the run does not keep a symmetry between populations.
    initial = {name: VonMises(8 / (1 + 3 * a), 0.9 * a) for a, name in enumerate(model.names)}
    period = symmetry_of(model).cycle if locked else None
    if period == 0:
        raise ValueError("the forcing does not repeat")
    found, levels = rough_orbit(
        model, initial, period, (0, 0, 0), progress, patience=_PATIENCE, idle=True
    )
    curve = OrbitCurve(
        found.anchor.at(working_resolution(model, levels)), family, value / family.units[0]
    )
    curve.levels = levels
    return curve.start(axis(len(curve.y), -1))


def _beside(loop: Loop, family: Family, place: float, way: Real, levels: Levels) -> Node:
    """The orbit that is displaced from ``loop`` along ``way``, a change of x."""
    way = way / np.linalg.norm(way[loop.stepper.operator.moment_places])
    for amplitude in _AMPLITUDES:
        curve = OrbitCurve(loop._replace(x=loop.x + amplitude * way), family, place)
        curve.levels = levels
        try:
            node = curve.start(np.pad(curve.weights * way, (0, len(curve.y) - curve.size)))
        except LostRootError:
            continue
        # Far from the guess, the plane may cut the branch anywhere, or beyond a fold.
        gone, near = node.y[-1] - place, np.linalg.norm(node.y - curve.y) < amplitude
        onward = gone * node.tangent[-1] > 0 and abs(gone) < CRITICAL
        if (near and onward) or amplitude == _AMPLITUDES[-1]:
            return node
    raise LostRootError("no small orbit was found next to it")


def _levels_for(model: System, event: Event) -> Levels:
    """By how much to raise the resolution for the state of ``event`` to come out right."""

    def moments(levels: Levels) -> Real:
        operator = Operator(model, working_resolution(model, levels).modes, event.rotation)
        return _stationary(operator, event)[operator.moment_places]

    levels: Levels = (0, 0, 0)
    while working_resolution(model, levels).unknowns < _MOST_UNKNOWNS:
        here, axes = moments(levels), working_resolution(model, levels).axes
        more = [
            k in axes
            and abs(moments(moved(levels, 2 * np.eye(3, dtype=int)[k])) - here).max() > WORST / 30
            for k in range(3)
        ]
        if not any(more):
            break
        levels = moved(levels, np.array(more, int))
    return levels


def _stationary(operator: Operator, event: Event) -> Real:
    """The state in the field of ``event.moments``, in which the equation is linear."""
    moments = np.zeros((len(operator.blocks), len(operator.harmonics)), complex)
    moments[:, : event.moments.shape[1]] = event.moments[:, : moments.shape[1]]
    fields = operator.field(moments, during=math.inf)
    parts = []
    for block, place, field, detuning in zip(
        operator.blocks, operator.slices, fields, operator.detunings, strict=True
    ):
        factors = block.factorise(block.matrix(field, detuning), operator.tails[place])
        parts.append(factors.solve(block.components(field) @ block.sources))
    return np.concatenate(parts)


def _eigenvector(operator: Operator, x: Real, eigenvalue: complex, stepper: Stepper) -> Real:
    """By inverse iteration, with moments of length 1."""
    solve = operator.jacobian(x, during=math.inf).inverse(eigenvalue + 1e-6 * stepper.rate())
    vector = stepper.disturbance().astype(type(eigenvalue))
    for _ in range(3):
        vector = solve(vector)
        vector /= np.linalg.norm(vector[operator.moment_places])
    return vector
