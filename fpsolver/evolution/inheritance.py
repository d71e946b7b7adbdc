"""What a run owes to the limited resolution of the state that it continues.

A state holds the modes that its own run needed. Another model, or a pulse, can draw on finer
structure than that. Then a run from the state's coarser twin comes out differently.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from fpsolver.equation.state import State
from fpsolver.evolution import hidden
from fpsolver.evolution.attempt import Attempt
from fpsolver.evolution.engine import BlowUpError, Engine
from fpsolver.evolution.spans import Spans


def inherited_error(attempt: Attempt, engine: Engine, pause: Callable[[Attempt], None]) -> float:
    """How far the moments of the finished ``attempt`` move if it starts from that twin."""
    task, state = attempt.task, attempt.task.initial
    if not isinstance(state, State) or state.density_error == 0:
        return 0.0
    if state.twin is None or math.isnan(state.density_error) or task.modes or task.dt:
        return math.nan
    unseen = min(state.density_error * (state.model.sigma or 1) / hidden.RIPPLE_HEIGHT, 1.0)
    echo = unseen * hidden.returning(task, state.modes.size)
    largest = 0.0
    try:
        coarser = dataclasses.replace(task, initial=dataclasses.replace(state.twin, t=state.t))
        stepper = type(engine)(coarser).start(attempt.coarse)
        for span in Spans(task, attempt.coarse).until(task.times[-1], stepper):
            due = slice(*np.searchsorted(task.times, span, "right"))
            outputs = task.times[due]
            moments = stepper.advance(np.union1d(outputs, span[1]))[: len(outputs)]
            largest = max(largest, abs(moments - attempt.moments[due]).max(initial=0))
            pause(attempt)
    except (BlowUpError, ValueError):  # the twin is too rough to start from
        return math.nan
    return echo + float(largest)
