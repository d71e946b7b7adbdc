"""What every check returns, and how checks are timed and printed.

A check is a module with ``run(quick: bool, folder: Path) -> list[Claim]``. It writes its tables
and figures to ``folder``. ``quick`` shrinks the work to a few seconds.
"""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple


class Claim(NamedTuple):
    """``holds`` is None for a figure that is reported and not judged."""

    claim: str
    expected: str
    measured: str
    holds: bool | None
    # A timing depends on the machine, so it is set against its target but fails no run.
    timing: bool = False

    @property
    def verdict(self) -> str:
        if self.holds is None:
            return "reported"
        return "holds" if self.holds else "short of its target" if self.timing else "MISSED"


def ratio_claim(claim: str, ratio: float, target: float, detail: str, *, quick: bool) -> Claim:
    """A speed ratio that should reach ``target``. A quick run is too short to judge it."""
    holds = None if quick else bool(ratio >= target)
    return Claim(claim, f"≥ {target:g}×", f"{ratio:.3g}× ({detail})", holds, timing=True)


def best_times(*works: Callable[[], object], repeats: int) -> list[float]:
    """The least wall time of each of ``works``, which take turns so that noise hits all alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def markdown(claims: Iterable[Claim]) -> str:
    rows = [("claim", "expected", "measured", "verdict"), ("---",) * 4]
    rows += [(*claim[:3], claim.verdict) for claim in claims]
    cells = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)
