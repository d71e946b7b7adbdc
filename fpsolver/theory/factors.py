"""The dispersion relation of a network, split into the smallest parts that can be solved alone.

Fourier mode n of incoherence has its eigenvalues where det(1 − K G X) = 0, with G_ab =
(n/2) M_ab w_n exp(−iα_n) and X = diag χ_a. A change of basis that mixes only like populations
leaves X as it is. If it makes G block triangular, the determinant is the product of the blocks'.
That takes out the multiple eigenvalues of symmetric networks, which no root finder resolves.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import System, phase_decay

Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]

# The backward error of an eigensolver or an elimination, as a share of the matrix.
_ROUNDING = 4 * math.ulp(1.0)
# A direction that a subspace lacks by less than this share of G belongs to it.
_INVARIANT = 1e-13
# Rounding splits a fourfold defective eigenvalue by about this share of G.
_WIDEST_CLUSTER = 3e-4
_ONE = np.ones((1, 1), complex)


class Factor(NamedTuple):
    """The factor det(1 − K ``gains`` X), which the whole determinant holds ``copies`` times.

    Row a has the χ of population ``populations[a]``, out of the ``group`` of populations that all
    act on each other. ``gains`` is ``left @ right``, whose inner size is its rank. ``error`` bounds
    what rounding did to it. If that is 0, the rows are the populations themselves, or uncoupled.
    """

    populations: tuple[int, ...]
    group: tuple[int, ...]
    gains: Complex
    left: Complex
    right: Complex
    error: float = 0.0
    copies: int = 1


def mean_frequency(model: System) -> float:
    """The mean of μ over all oscillators. Eigenvalues of incoherence are seen from that frame."""
    means = [member.mu for member in model.members]
    return means[0] if len(set(means)) == 1 else math.fsum(model.shares * means)


def centres(model: System, n: int) -> NDArray[np.float64]:
    """The Im λ at which each population's χ_n has its peak."""
    frame = mean_frequency(model)
    return np.array([n * (member.mu - frame) for member in model.members])


def mode_gains(model: System, n: int) -> Complex:
    """G: for K = 1, what Z_n of population b adds to dZ_n/dt of population a."""
    if not 1 <= abs(n) <= model.harmonics:
        return np.zeros_like(model.unit_gains[0])
    gains = abs(n) / 2 * model.unit_gains[abs(n) - 1]
    return gains if n > 0 else gains.conj()


def reaches(links: NDArray) -> NDArray[np.bool_]:
    """At [a, b], whether a is b or feels it, directly or through others."""
    found = (links != 0) | np.eye(len(links), dtype=bool)
    for _ in range((len(links) - 1).bit_length()):
        found = found @ found.astype(float) > 0
    return found


def groups(links: NDArray) -> list[Indices]:
    """The sets of populations within which each reaches every other."""
    reached = reaches(links)
    leaders = (reached & reached.T).argmax(axis=1)
    return [np.flatnonzero(leaders == leader) for leader in dict.fromkeys(leaders.tolist())]


def factors(model: System, n: int, gains: Complex | None = None) -> list[Factor]:
    """The factors of mode ``n``, for ``gains`` in place of the model's own if they are given."""
    gains = mode_gains(model, n) if gains is None else gains
    if len(gains) == 1:
        return [Factor((0,), (0,), gains, _ONE, gains)]
    keys = [(m.gamma * (m.sigma > 0), m.sigma, phase_decay(m, n), m.mu) for m in model.members]
    found = []
    for group in groups(gains):
        members, block = tuple(group.tolist()), gains[group][:, group]
        own = [keys[a] for a in members]
        kinds = group[[own.index(key) for key in own]]  # the first population that is like each
        if len(set(own)) < len(own):
            block = _balanced(block)
            error = _ROUNDING * float(np.linalg.norm(block))
            found += [part._replace(group=members) for part in _split(kinds, block, error)]
        elif (block == block[0]).all():
            found.append(Factor(members, members, block, np.ones_like(block[:, :1]), block[:1]))
        else:
            found.append(_of_low_rank(group, _balanced(block), 0.0))
    return found


def _balanced(gains: Complex) -> Complex:
    """D⁻¹GD, as near to symmetric in size as powers of two in D can make it.

    The eigenvalues of a long chain with unequal links are otherwise lost to rounding.
    """
    mutual = (gains != 0) & (gains.T != 0)
    logs = np.log2(np.where(mutual, abs(gains), 1))
    laplacian = np.diag(mutual.sum(axis=1)) - mutual
    powers = np.rint(np.linalg.lstsq(laplacian, (logs - logs.T).sum(axis=1) / 2)[0])
    scaled = gains * np.exp2(np.clip(powers - powers[:, None], -400, 400) * (gains != 0))
    return scaled if 2 * np.linalg.norm(scaled) < np.linalg.norm(gains) else gains


def _of_low_rank(populations: Indices, gains: Complex, error: float) -> Factor:
    """Elimination with complete pivoting, until what is left of every entry is its rounding."""
    rest, rounding = gains.copy(), _ROUNDING * abs(gains) + error
    columns: list[Complex] = []
    rows: list[Complex] = []
    while (sizes := abs(rest) * (abs(rest) > rounding)).any() and len(rows) < len(gains):
        a, b = np.unravel_index(sizes.argmax(), sizes.shape)
        columns.append(rest[:, b] / rest[a, b])
        rows.append(rest[a].copy())
        rest -= (part := np.outer(columns[-1], rows[-1]))
        rounding += _ROUNDING * abs(part)
    members = tuple(populations.tolist())
    if len(rows) in (0, len(gains)):
        return Factor(members, members, gains, np.eye(len(gains), dtype=complex), gains, error)
    error += float(np.linalg.norm(rest) + _ROUNDING * np.linalg.norm(gains))
    return Factor(members, members, gains, np.transpose(columns), np.array(rows), error)


def _split(kinds: Indices, gains: Complex, error: float) -> Iterator[Factor]:
    """The factors of a block in which rows of equal ``kinds`` may be mixed."""
    if len(set(kinds.tolist())) == 1:
        for (gain, bound), copies in _eigenvalues(gains, error).items():
            one = np.full((1, 1), gain)
            yield Factor((int(kinds[0]),), (), one, _ONE, one, bound, copies)
        return
    for matrix in (gains, gains.T):
        if len(bases := _invariant_subspaces(kinds, matrix)) > 1:
            edges = np.cumsum([len(basis) for basis in bases])
            basis = np.vstack(bases)
            turned, kinds = basis.conj() @ matrix @ basis.T, kinds[abs(basis).argmax(axis=1)]
            part = np.searchsorted(edges, np.arange(len(basis)), "right")
            error += float(np.linalg.norm(turned[part[:, None] > part]))
            for rows in np.split(np.arange(len(basis)), edges[:-1]):
                yield from _split(kinds[rows], turned[rows][:, rows], error)
            return
    yield _of_low_rank(kinds, gains, error)


def _invariant_subspaces(kinds: Indices, gains: Complex) -> list[Complex]:
    """Orthonormal rows, each within one kind. G maps each set into itself and those before it.

    Each set grows from an eigenvector of G plus a diagonal that tells the kinds apart.
    """
    size = float(np.linalg.norm(gains, 2))
    masks = kinds == np.unique(kinds)[:, None]
    apart = np.diag(size * np.sqrt(2.0 + masks.argmax(axis=0)))
    basis, sets = np.empty((0, len(kinds)), complex), []
    starts = np.linalg.eig((gains if gains.imag.any() else gains.real) + apart)[1].T
    for start in [*starts, *np.eye(len(kinds))]:
        waiting, before = [start], len(basis)
        while waiting and len(basis) < len(kinds):
            for part in masks * waiting.pop(0):
                for _ in range(2):
                    part = part - (basis.conj() @ part) @ basis
                if (norm := np.linalg.norm(part)) > _INVARIANT:
                    basis = np.vstack([basis, part / norm])
                    waiting.append(gains @ basis[-1] / (size or 1))
        sets += [basis[before:]] * (len(basis) > before)
    return sets


def _eigenvalues(gains: Complex, error: float) -> Counter[tuple[complex, float]]:
    """Each eigenvalue with its error, and how often it comes.

    Values that rounding cannot tell apart are one, and a part that it cannot tell from 0 is 0.
    """
    from scipy.linalg import eig

    values, left, right = eig(gains if gains.imag.any() else gains.real, left=True)
    overlaps = np.maximum(abs(np.sum(left.conj() * right, axis=0)), _ROUNDING)
    radii = 2 * error / overlaps
    reach = np.minimum(np.minimum.outer(radii, radii), error * _WIDEST_CLUSTER / _ROUNDING)
    found: Counter[tuple[complex, float]] = Counter()
    for cluster in groups(abs(values[:, None] - values) <= 2 * reach):
        mean = values[cluster].mean()
        spread = 2 * (error + abs(values[cluster] - mean).max())
        bound = float(spread if cluster.size > 1 else radii[cluster[0]])
        real, imag = (x * (abs(x) > bound) for x in (mean.real, mean.imag))
        found[complex(real, imag), bound if real or imag else 0.0] += cluster.size
    return found
