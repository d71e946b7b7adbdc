"""The one loop that moves oscillators, for every model and both schemes.

A sweep is one pass over the oscillators. It moves them in the field that the sweep before summed,
and sums the next. Euler's step is one sweep and Heun's is two. Sums are kept per block and added
in a fixed order, so the result does not depend on which thread took which blocks.
"""

from typing import Any

import numpy as np

from fpsolver.compiled import kernel
from fpsolver.particles.elementary import INNER, cos_sin, wrapped
from fpsolver.particles.noise import fill_normal

# A block and its scratch space fit in a first-level cache. It is part of what a seed means.
BLOCK = 512

# One sweep, with unit Gaussians ξ and η, the velocity v and the offset u = f − μ:
#   φ += turn + carry·u + shared·ξ + own·η + push·v,     f += kick·ξ − relax·u.
# The next field is that of the phases φ + ahead·v. ``drive`` is the forcing's part of H_1, and
# ``draw`` numbers the noise. A sweep of zeros moves nothing, and only measures.
_NUMBERS = ("turn", "carry", "shared", "own", "push", "kick", "relax", "ahead")
SWEEP = np.dtype([*((name, float) for name in _NUMBERS), ("drive", complex), ("draw", np.int64)])
# Rows of scratch space. They are longer than a block so that they do not share cache sets.
SCRATCH_SHAPE = (6, BLOCK + 8)


@kernel(**INNER)
def _fold(field: Any, cos: Any, sin: Any, re: Any, im: Any) -> None:
    """re + i·im = Σ_m H_m z^(1 − m) with z = exp(iφ), so that v = Im((re + i·im)/z)."""
    for i in range(cos.size):
        re[i], im[i] = field[-1].real, field[-1].imag
    for m in range(field.size - 2, -1, -1):
        H = field[m]
        for i in range(cos.size):
            x, y = re[i], im[i]
            re[i], im[i] = H.real + x * cos[i] + y * sin[i], H.imag + y * cos[i] - x * sin[i]


@kernel(**INNER)
def _move(
    phi: Any, f: Any, cos: Any, sin: Any, scratch: Any, field: Any, mu: float, sweep: Any
) -> None:
    """One sweep of one block. ``cos`` and ``sin`` are of the phases that make the field."""
    xi, eta, re, im, angle = scratch
    turn, carry, shared, own = sweep.turn, sweep.carry, sweep.shared, sweep.own
    push, ahead, kick, relax = sweep.push, sweep.ahead, sweep.kick, sweep.relax
    H, several = field[0], field.size > 1
    if several:
        _fold(field, cos, sin, re, im)
    for i in range(phi.size):
        x, y = (re[i], im[i]) if several else (H.real, H.imag)
        v, u, noise = y * cos[i] - x * sin[i], f[i] - mu, xi[i]
        moved = phi[i] + turn + carry * u + shared * noise + own * eta[i] + push * v
        f[i] = f[i] + kick * noise - relax * u
        phi[i] = wrapped(moved)
        angle[i] = wrapped(moved + ahead * v)
    for i in range(phi.size):
        cos[i], sin[i] = cos_sin(angle[i])


@kernel(fastmath={"reassoc"})
def _total(re: Any, im: Any, count: int) -> complex:
    x = y = 0.0
    for i in range(count):
        x += re[i]
        y += im[i]
    return complex(x, y)


@kernel(**INNER)
def _measure(cos: Any, sin: Any, sums: Any, re: Any, im: Any) -> None:
    """Sum each power of cos + i·sin."""
    sums[0] = _total(cos, sin, cos.size)
    if sums.size > 1:
        for i in range(cos.size):
            re[i], im[i] = cos[i], sin[i]
    for m in range(1, sums.size):
        for i in range(cos.size):
            x, y = re[i], im[i]
            re[i], im[i] = x * cos[i] - y * sin[i], x * sin[i] + y * cos[i]
        sums[m] = _total(re, im, cos.size)


@kernel(**INNER)
def _mean(sums: Any, N: int, Z: Any) -> None:
    for m in range(Z.size):
        total = 0j
        for block in range(len(sums)):
            total += sums[block, m]
        Z[m] = complex(total.real / N, total.imag / N)


@kernel(**INNER)
def advance(
    population: Any, side: int, share: Any, sweeps: Any, moments: Any, scratch: Any, field: Any
) -> None:
    """Apply ``sweeps`` to a ``share`` of a population: a range of replicas and of their blocks.

    Each sweep reads one ``side`` of the population's sums and writes the other, so a share with
    only some of the blocks can take one sweep per call. The share that has block 0 writes the Z_m
    that sweep k met to ``moments[replica, k]``.
    """
    (phi, f, cos, sin), sums, gains, mu, N, seed, first_stream = population
    xi, eta, re, im, angle = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    words = scratch[5].view(np.uint64)
    for r in range(share[0], share[1]):
        for k in range(sweeps.size):
            sweep, old = sweeps[k], (side + k) % 2
            _mean(sums[old, r], N, field)
            for m in range(field.size):
                if share[2] == 0:
                    moments[r, k, m] = field[m]
                field[m] *= gains[m]
            field[0] += sweep.drive
            for block in range(share[2], share[3]):
                a, b = block * BLOCK, min((block + 1) * BLOCK, N)
                if sweep.kick:
                    fill_normal(xi, words, b - a, a, sweep.draw, first_stream + r, seed)
                if sweep.own:
                    fill_normal(eta, words, b - a, a, sweep.draw + 1, first_stream + r, seed)
                x, y = cos[r, a:b], sin[r, a:b]
                _move(phi[r, a:b], f[r, a:b], x, y, (xi, eta, re, im, angle), field, mu, sweep)
                _measure(x, y, sums[1 - old, r, block], re, im)
