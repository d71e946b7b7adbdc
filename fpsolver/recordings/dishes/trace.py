"""The likelihood of a rhythm in one trace, under an unknown baseline and unknown noise.

    light = baseline(t) + gain(t) · envelope(t) · (a cos ωt + b sin ωt) + noise

The baseline is a spline, and the gain follows it. Both a, b and the spline are linear, and are
projected out. The noise is Gaussian, a sum of parts whose variances come from the trace by
restricted maximum likelihood. One part lies at the rhythm's own frequency: the amplitude and phase
of a real dish wander, and without that part the intervals would be far too narrow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from fpsolver.recordings.disturbances import bin_means
from fpsolver.recordings.estimate import Array

# Bins to the shortest period sought: enough for its third harmonic, or in a long trace the least
# that keeps its second, so that the dense algebra stays near this many points.
_FINE_BINS, _COARSE_BINS, _USUAL_POINTS = 10, 5, 300
# All lengths below are in cycles. Knots this far apart cannot follow the rhythm.
_KNOT_SPACING, _SHOWN_SPACING = 2.0, 1.5
# The memory of fast noise, of ripples and bends in the baseline, and of its random walk and of the
# waveform.
_FAST, _RIPPLE, _SLOW, _LASTING = 0.1, 0.2, 0.8, 2.0
# That of the rhythm's wander is about 1/σ, as in the sampling noise of a finite population.
_WANDER = 3.5
# The width of a running mean that leaves the rhythm out.
_LOCAL = 0.4
# The burst of light that follows a reset fades in about this time.
_ACUTE, _BURST_OVER = 0.3, 0.2
# A burst is plainly there if it leaves less than this share of the squared residual.
_PLAIN_BURST = 0.7
# A dish is a finite sample of cells, and no trace shows how it differs from others of its kind.
# These errors, as shares of the amplitude, the frequency and the rate of fading, are those of about
# 1,000 cells.
_LEAST_WANDER, _DETUNING, _MISTIMING = 0.015, 0.001, 0.035
# Degrees of freedom that the envelope's parameters take from the wander, and that are given back.
WANDER_FREEDOM = 2.0
# The least white noise, as a share of the trace's spread, and the greatest variance of any part.
# They keep the covariance well conditioned, also for exact data.
_LEAST_NOISE, _MOST_NOISE = 1e-3, 1e3
# The variances have settled when a step changes the deviance by less than this.
_SETTLED, _MOST_ITERATIONS = 0.03, 40


class Rhythm(NamedTuple):
    """An angular frequency and an envelope at a trace's times.

    ``scaling`` is 1 if the rhythm grows and shrinks with the baseline, and 0 if it is added to it.
    """

    frequency: float
    envelope: Array
    scaling: float


def bin_width(t: Array, shortest: float) -> float:
    """A whole number of sampling intervals."""
    interval = float(np.median(np.diff(t)))
    wanted = np.clip(np.ptp(t) / _USUAL_POINTS, shortest / _FINE_BINS, shortest / _COARSE_BINS)
    return max(1, int(wanted / interval)) * interval


class Trace:
    """One trace in units of its spread, averaged in bins. ``cycle`` is a typical period."""

    def __init__(self, t: Array, values: Array, width: float, cycle: float) -> None:
        self.unit = float(abs(values).max() * (values / abs(values).max()).std())
        self.t, self.y, self.counts = bin_means(t, values / self.unit, width)
        self.cycle = cycle
        self._lag = abs(self.t[:, None] - self.t) / cycle
        self._acute = np.exp((self.t[0] - self.t) / (_ACUTE * cycle))
        self._spline = _spline_basis(self.t, _KNOT_SPACING * cycle)
        near = np.exp(-2 * self._lag**2)
        self._level = near @ self.y / near.sum(axis=1)
        # Light that was detrended, or is lost in its background, has no baseline to scale with.
        self.positive = bool(np.quantile(self.y, 0.02) > 0 and self._level.min() > 0)
        self._trend = np.ones(self.t.size)
        if self.positive:
            self._trend = np.exp(
                np.polynomial.Polynomial.fit(self.t, np.log(self._level), 1)(self.t)
            )
        self.gain = self._trend / self._trend.mean()
        self._variances: dict[str, float] = {}
        self.fit_noise(None)

    def fit_noise(self, rhythm: Rhythm | None, freedom: float = 0.0) -> float:
        """Estimate the noise about ``rhythm``, and return −2 log likelihood.

        ``freedom`` raises the wander by that many degrees of freedom.
        """
        self._parts = parts = self._noise_parts(rhythm)
        y, least = self.y, dict.fromkeys(parts, 0.0) | {"white": _LEAST_NOISE**2}
        self._known: Array | float = 0.0
        if rhythm is not None:
            waves = self._waves(rhythm)
            a, b = np.linalg.lstsq(self._whiten @ waves.T, self._white_y)[0]
            self._wave = a * waves[0] + b * waves[1]
            amplitude = np.hypot(a, b) * rhythm.envelope.max()
            y, least["wander"] = y - self._wave, (_LEAST_WANDER * amplitude) ** 2
            detuned = (b * waves[0] - a * waves[1]) * rhythm.frequency * (self.t - self.t.mean())
            mistimed = self._wave * self.t * np.gradient(np.log(rhythm.envelope + 1e-12), self.t)
            shifts = np.array([_DETUNING * detuned, _MISTIMING * mistimed])
            self._known = shifts.T @ shifts
        # A variance that has sunk to nothing would take many steps to come back.
        start = np.var(np.diff(y)) / 10
        v = {
            name: max(self._variances.get(name, start), start / 100, least[name]) for name in parts
        }
        before = np.inf
        for _ in range(_MOST_ITERATIONS):
            self._variances = v
            deviance = self._factorise() + np.sum((self._whiten @ y) ** 2)
            precision = self._whiten.T @ self._whiten
            self._weighted = precision @ y
            if abs(before - deviance) < _SETTLED:
                break
            before, v = deviance, {}
            for name, part in parts.items():
                seen = self._weighted @ self._explained(name) + freedom * (name == "wander")
                v[name] = float(np.clip(seen / np.vdot(precision, part), least[name], _MOST_NOISE))
        return float(deviance)

    def curves(self) -> tuple[Array, Array]:
        """The fitted light and its baseline, after ``fit_noise`` with a rhythm.

        Both hold any burst after the reset. The first has the harmonics, but no other noise.
        """
        rhythm = self._wave + self._explained("harmonics")
        spline = _spline_basis(self.t, _SHOWN_SPACING * self.cycle)
        baseline, burst = self._regress(self.y - rhythm - self._explained("wander"), spline)
        return baseline + burst + rhythm, baseline + burst

    def regularity(self, frequencies: Array) -> Array:
        """How steadily the trace keeps to each frequency, whatever its amplitude does.

        The trace is detrended and brought to an even amplitude. If a cosine then explains the share
        r² of it, the measure is −log(1 − r²) for each cycle.
        """
        near = np.exp(-((self._lag / _LOCAL) ** 2) / 2)
        near /= near.sum(axis=1, keepdims=True)
        rest = self.y - near @ self.y
        rest -= near @ rest
        even = rest / np.sqrt(near @ rest**2 + _LEAST_NOISE**2)
        power = abs(np.exp(1j * np.outer(frequencies, self.t)) @ even) ** 2
        share = np.minimum(2 * power / (even.size * even @ even), 0.99)
        cycles = even.size * np.median(np.diff(self.t)) * frequencies / (2 * np.pi)
        return -np.log1p(-share) * cycles

    def follow_baseline(self, rhythm: Rhythm) -> None:
        """Let the gain follow the baseline under a freely bent ``rhythm``.

        If the fitted rhythm itself were taken off, an error of the gain would feed on itself.
        """
        bends = np.vander((self.t - self.t.mean()) / np.ptp(self.t), 3).T * rhythm.envelope
        turn = np.exp(1j * rhythm.frequency * self.t)
        waves = np.vstack([bends * turn, bends[1:] * rhythm.envelope * turn**2])
        if self.positive:
            baseline, _ = self._regress(self.y, self._spline, *waves.real, *waves.imag)
            baseline = np.clip(baseline, self._level / 2, 2 * self._level)
            self.gain = baseline / baseline.mean()

    @property
    def misfit(self) -> float:
        """The slow residual over the rhythm, in root mean square, once the burst is over."""
        slow = self.y - self.curves()[0] - self._explained("white") - self._explained("fast")
        late = self._acute < _BURST_OVER
        return float(np.linalg.norm(slow[late]) / np.linalg.norm(self._wave[late]))

    def deviance(self, frequency: Array, envelope: Array, scaling: Array) -> Array:
        """The weighted sum of squares that each of many rhythms leaves, at its best a and b."""
        # Single precision is ample for an angle, and its cosine is many times faster.
        angle = (frequency[:, None] * (self.t - self.t[0])).astype(np.float32)
        size = envelope * (1 + scaling[:, None] * (self.gain - 1))
        cos, sin = ((size * wave(angle)) @ self._whiten.T for wave in (np.cos, np.sin))
        cc, cs, ss = (np.einsum("ij,ij->i", *pair) for pair in ((cos, cos), (cos, sin), (sin, sin)))
        c, s = cos @ self._white_y, sin @ self._white_y
        explained = (c * c * ss - 2 * c * s * cs + s * s * cc) / (cc * ss - cs * cs + 1e-300)
        return self._white_y @ self._white_y - explained

    def _regress(self, y: Array, spline: Array, *others: Array) -> tuple[Array, Array]:
        """The baseline and the burst in a least-squares fit that also has the ``others``.

        A burst is hard to tell from the baseline, so it is admitted only if it is plainly there.
        """
        fits = []
        for burst in (0 * self._acute, self._acute**2):
            terms = np.column_stack([spline, *others, burst])
            weights = np.linalg.lstsq(terms, y / self._trend, rcond=1e-6)[0]
            left = np.sum((terms @ weights - y / self._trend) ** 2)
            fits.append((left, spline @ weights[: spline.shape[1]], burst * weights[-1]))
        _, baseline, burst = fits[int(fits[1][0] < _PLAIN_BURST * fits[0][0])]
        return self._trend * baseline, self._trend * burst

    def _waves(self, rhythm: Rhythm) -> Array:
        angle = rhythm.frequency * self.t
        size = rhythm.envelope * (1 + rhythm.scaling * (self.gain - 1))
        return size * np.array([np.cos(angle), np.sin(angle)])

    def _noise_parts(self, rhythm: Rhythm | None) -> dict[str, Array]:
        """The covariance of each kind of noise, for a variance of 1."""
        lag, gains = self._lag, np.outer(self.gain, self.gain)
        parts = {
            "white": np.diag(self.gain * self.counts.max() / self.counts),
            "fast": gains * np.exp(-lag / _FAST),
            "drifting": gains * np.exp(-lag / _LASTING),
            "ripple": gains * _smooth(lag / _RIPPLE),
            "slow": gains * _smooth(lag / _SLOW),
            "acute": np.outer(self._acute, self._acute) * _smooth(lag / _ACUTE),
        }
        if rhythm is not None:
            angle = rhythm.frequency * self.cycle * lag
            size = rhythm.envelope / rhythm.envelope.max()
            parts["wander"] = gains * _smooth(lag / _WANDER) * np.cos(angle)
            parts["harmonics"] = gains * _smooth(lag / _LASTING) * np.outer(size, size) ** 2
            parts["harmonics"] *= np.cos(2 * angle) + np.cos(3 * angle) / 10
        return parts

    def _factorise(self) -> float:
        """Make the matrix that whitens noise and removes the spline; return the log determinant."""
        covariance = sum(self._variances[name] * part for name, part in self._parts.items())
        lower = linalg.cholesky(covariance + self._known, lower=True, check_finite=False)
        inverse = linalg.lapack.dtrtri(lower, lower=True)[0]
        q, r = np.linalg.qr(inverse @ self._spline)
        self._whiten = inverse - q @ (q.T @ inverse)
        self._white_y = self._whiten @ self.y
        return 2 * float(np.log(lower.diagonal()).sum() + np.log(abs(r.diagonal())).sum())

    def _explained(self, name: str) -> Array:
        """The most likely course of one part of the noise."""
        return self._variances[name] * self._parts[name] @ self._weighted


def _smooth(lag: Array) -> Array:
    """Matérn's correlation of order 5/2."""
    x = np.sqrt(5) * lag
    return (1 + x + x * x / 3) * np.exp(-x)


def _spline_basis(t: Array, spacing: float) -> Array:
    """Orthonormal cubic splines, less any that lie within a gap."""
    knots = np.linspace(t[0], t[-1], max(1, round(np.ptp(t) / spacing)) + 1)
    return linalg.orth(BSpline.design_matrix(t, np.pad(knots, 3, "edge"), 3).toarray(), 1e-6)
