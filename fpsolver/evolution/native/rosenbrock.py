"""One linearly implicit step of an autonomous equation: Steinebach's Rodas5P (2023).

It has order five, is L-stable, and comes with an embedded step and an interpolant of order four.
Stage i solves (1/(DIAGONAL·h) − J) k_i = f(u + Σ A_ij k_j) + Σ C_ij k_j / h.
"""

import numpy as np

from fpsolver.evolution.native.kernel import (
    COUPLED,
    DECAY,
    HOPPING,
    MU,
    NEW,
    RATE,
    STAGE,
    Complex,
    Equation,
    U,
    couple,
    find_field,
    measure,
    outer,
    read_moments,
    shape_of,
)
from fpsolver.evolution.native.resolvent import Resolvent, solve
from fpsolver.evolution.tableau import square
from fpsolver.numerics.simd import WIDTH, load, splat, store

STAGES = 8
DIAGONAL = 0.21193756319429014
# fmt: off
_SIXTH = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946]
A = square(
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SIXTH,
    [*_SIXTH, 1],
    [*_SIXTH, 1, 1],
)
C = square(
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
)
# At the share θ of a step, u has moved by θ (w₀ + (1 − θ)(w₁ + θ (w₂ + θ w₃))), for w = these·k.
INTERPOLANT = np.array([
    [*_SIXTH, 1, 1, 1],
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
# fmt: on


@outer
def step(equation: Equation, resolvent: Resolvent, t: float, h: float, changes: Complex) -> None:
    """NEW = u one step on, with its REACHED and ERROR, and changes[i] = the moments of k_i."""
    work, shapes, own = equation.work, equation.shapes, equation.populations
    for stage in range(STAGES + 1):
        for a in range(len(shapes)):
            shape = shape_of(shapes, a)
            slot = shape.slot
            for i in range(shape.start, shape.start + shape.planes * shape.size * shape.row, WIDTH):
                if stage == STAGES:
                    last = load(work, (COUPLED + STAGES - 1) * slot + i)
                    store(work, STAGE * slot + i, last)
                    store(work, NEW * slot + i, load(work, NEW * slot + i) + last)
                else:
                    change = splat(0.0)
                    for j in range(stage):
                        change = change + splat(A[stage, j]) * load(work, (COUPLED + j) * slot + i)
                    store(work, NEW * slot + i, load(work, U * slot + i) + change)
            if stage == STAGES:
                measure(work, shape, own, a)
        if stage == STAGES:
            return
        read_moments(work, shapes, np.int64(NEW), equation.moments[1])
        find_field(equation, np.int64(1), t, 0.0)
        for a in range(len(shapes)):
            shape, spin = shape_of(shapes, a), own[RATE, a] - own[MU, a]
            slot, row = shape.slot, shape.row
            target = shape.start + (COUPLED + stage) * slot
            couple(work, shape, equation.fields[1], a, spin, np.int64(NEW), target)
            for i in range(shape.start, shape.start + shape.planes * shape.size * row, WIDTH):
                u, hopping, k = NEW * slot + i, HOPPING * slot + i, (COUPLED + stage) * slot + i
                side = load(work, k) - load(work, DECAY * slot + i) * load(work, u)
                side = side + load(work, hopping) * load(work, u - row)
                side = side - load(work, hopping + row) * load(work, u + row)
                for j in range(stage):
                    side = side + splat(C[stage, j] / h) * load(work, (COUPLED + j) * slot + i)
                store(work, k, side)
        solve(equation, resolvent, COUPLED + stage)
        read_moments(work, shapes, COUPLED + stage, changes[stage])
