"""The one loop that moves oscillators, for every model and both schemes.

A stage is one pass over the oscillators. It moves them in the field that the stage before summed,
and sums the next. Euler's step is one stage and Heun's is two. Sums are kept per block and added
in a fixed order, so the result does not depend on which thread took which blocks.
"""

from typing import Any

import numpy as np

from fpsolver.particles.elementary import INNER, cos_sin, wrapped
from fpsolver.particles.noise import fill_cauchy, fill_normal
from fpsolver.runtime.compilation import kernel

# Long enough to hide the cost of starting its loops, and short enough to stay in cache. It is
# part of what a seed means.
BLOCK = 1024

# One stage of one population, with unit Gaussians ξ and η, a standard Cauchy number ζ, the velocity
# v and the offset u = f − μ:
#   φ += turn + carry·u + shared·ξ + own·η + jump·ζ + push·v,     f += kick·ξ − relax·u.
# The next field is that of the phases φ + ahead·v, and ``draw`` numbers the noise. A stage of zeros
# moves nothing, and only measures.
_NUMBERS = ("mu", "turn", "carry", "shared", "own", "jump", "push", "kick", "relax", "ahead")
STAGE = np.dtype([*((name, float) for name in _NUMBERS), ("draw", np.int64)])
# Rows of scratch space, zero at first. They are longer than a block so as not to share cache sets.
SCRATCH_SHAPE = (6, BLOCK + 8)
# A sum vectorises only if it may be reordered. The order is fixed when the loop is compiled.
_SUMMING: dict[str, Any] = INNER | {"fastmath": {"contract", "reassoc"}}


@kernel(**INNER)
def _higher_velocity(field: Any, cos: Any, sin: Any, re: Any, im: Any) -> None:
    """Leave in ``im`` the velocity Im Σ H_m exp(−imφ) of the harmonics from 2 on."""
    for i in range(cos.size):
        re[i] = im[i] = 0.0
    for m in range(field.size - 1, -1, -1):
        H = field[m] if m else 0j
        for i in range(cos.size):
            x, y = re[i] + H.real, im[i] + H.imag
            re[i], im[i] = x * cos[i] + y * sin[i], y * cos[i] - x * sin[i]


@kernel(**INNER)
def _add(phi: Any, weight: float, term: Any) -> None:
    if weight:
        for i in range(phi.size):
            phi[i] += weight * term[i]


@kernel(**INNER)
def _look_ahead(cos: Any, sin: Any, higher: Any, H: complex, ahead: float, lead: Any) -> None:
    for i in range(cos.size):
        lead[i] = ahead * (higher[i] + H.imag * cos[i] - H.real * sin[i])


@kernel(**_SUMMING)
def _move(
    phi: Any, f: Any, cos: Any, sin: Any, xi: Any, lead: Any, H: complex, stage: Any
) -> complex:
    """The terms of a stage that the paper's step has, and the new sum of exp(iφ).

    It is one loop so that the arithmetic hides the wait for memory. A ``lead`` of None is
    compiled away.
    """
    mu, turn, carry, kick, relax = stage.mu, stage.turn, stage.carry, stage.kick, stage.relax
    x, y = stage.push * H.real, stage.push * H.imag
    real = imag = 0.0
    for i in range(phi.size):
        u = f[i] - mu
        angle = wrapped(phi[i] + turn + carry * u + y * cos[i] - x * sin[i])
        phi[i], f[i] = angle, f[i] + kick * xi[i] - relax * u
        cosine, sine = cos_sin(angle if lead is None else wrapped(angle + lead[i]))
        cos[i], sin[i], real, imag = cosine, sine, real + cosine, imag + sine
    return complex(real, imag)


@kernel(**_SUMMING)
def _higher_sums(cos: Any, sin: Any, sums: Any, re: Any, im: Any) -> None:
    """Sum exp(imφ) for the harmonics from 2 on."""
    for i in range(cos.size):
        re[i], im[i] = cos[i], sin[i]
    for m in range(1, sums.size):
        real = imag = 0.0
        for i in range(cos.size):
            x, y = re[i] * cos[i] - im[i] * sin[i], re[i] * sin[i] + im[i] * cos[i]
            re[i], im[i], real, imag = x, y, real + x, imag + y
        sums[m] = complex(real, imag)


@kernel(**INNER)
def measure(sums: Any, blocks: Any, counts: Any, Z: Any) -> None:
    """Z[population, m] of one replica, from the ``sums`` of its blocks."""
    for m in range(Z.shape[1]):
        total = 0j
        for block in range(len(blocks)):
            a = blocks[block, 0]
            total += sums[block, m]
            if block + 1 == len(blocks) or blocks[block + 1, 0] != a:
                Z[a, m], total = complex(total.real / counts[a], total.imag / counts[a]), 0j


@kernel(**INNER)
def _felt(gains: Any, Z: Any, drive: Any, field: Any) -> None:
    """The H_m of one population, whose ``gains`` are shaped as ``Z``."""
    for m in range(field.size):
        H = 0j
        if m < Z.shape[1]:
            for b in range(len(Z)):
                H += Z[b, m] * gains[b, m]
        field[m] = H + drive[m]


@kernel(**INNER)
def advance(
    oscillators: Any, side: int, portion: Any, stages: Any, drives: Any, moments: Any, space: Any
) -> None:
    """Apply ``stages[k, population]`` to a ``portion``: a range of replicas and of their blocks.

    A row of ``blocks`` is a population, and a range of its oscillators. ``drives[k, population]``
    is the forcing's part of the field. Each stage reads one ``side`` of the sums and writes the
    other, so a portion with only some of the blocks can take one stage per call. The portion that
    has block 0 writes the Z_m that stage k met to ``moments[replica, k]``.
    """
    (phi, f, cos, sin), sums, blocks, counts, gains, seed, first_stream = oscillators
    scratch, field, private = space
    noise, words, lead = scratch[0], scratch[1].view(np.uint64), scratch[2]
    higher, re, im = scratch[3], scratch[4], scratch[5]
    for r in range(portion[0], portion[1]):
        stream = first_stream + r
        for k in range(len(stages)):
            old, Z = (side + k) % 2, private if portion[2] else moments[r, k]
            measure(sums[old, r], blocks, counts, Z)
            for block in range(portion[2], portion[3]):
                population, a, b = blocks[block, 0], blocks[block, 1], blocks[block, 2]
                if block == portion[2] or population != blocks[block - 1, 0]:
                    _felt(gains[population], Z, drives[k, population], field)
                stage, phase, x, y = stages[k, population], phi[r, a:b], cos[r, a:b], sin[r, a:b]
                if field.size > 1:
                    _higher_velocity(field, x, y, re, higher)
                    _add(phase, stage.push, higher)
                if stage.jump:
                    fill_cauchy(noise, words, b - a, a, stage.draw, stream, seed)
                    _add(phase, stage.jump, noise)
                if stage.own:
                    fill_normal(noise, words, b - a, a, stage.draw + 1, stream, seed)
                    _add(phase, stage.own, noise)
                if stage.kick:
                    fill_normal(noise, words, b - a, a, stage.draw, stream, seed)
                    _add(phase, stage.shared, noise)
                new = sums[1 - old, r, block]
                if stage.ahead:
                    _look_ahead(x, y, higher, field[0], stage.ahead, lead)
                    new[0] = _move(phase, f[r, a:b], x, y, noise, lead, field[0], stage)
                else:
                    new[0] = _move(phase, f[r, a:b], x, y, noise, None, field[0], stage)
                if new.size > 1:
                    _higher_sums(x, y, new, re, im)
