"""A fit in a biologist's words. The text is ASCII, so that any terminal prints it."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fpsolver.recordings.estimate import RHYTHMIC, Array
from fpsolver.recordings.recording import listing

if TYPE_CHECKING:
    from fpsolver.recordings.result import Fit

_WIDTH = 100
# Longer names are cut short in the table of a plate.
_NAME_WIDTH = 28
_ASSUMED = {
    "dishes": (
        "The model assumes that the cells were all in phase at {reset:g} h, and that the dish "
        "fades only because they drift apart, not because each cell's own rhythm damps. If it "
        "does damp, the spread is overestimated. It also assumes that the cells' periods are "
        "normally distributed, that each cell feels all others alike, and that nothing changes "
        "during the window.{noise}"
    ),
    "cells": (
        "The model assumes that the cells belong to one population, in which each feels all others "
        "alike; that their periods are normally distributed, and drift about one mean; and that "
        "nothing changes during the window."
    ),
}
_NO_NOISE = " Phase noise (D) is taken to be 0, since a dish cannot tell it from fast drift."


def in_plain_units(named: Mapping[str, Array]) -> dict[str, Array]:
    """The spread of periods, σT²/2π, and their memory, 1/γ. Axis 0 is value, low end, high end."""
    with np.errstate(divide="ignore"):
        memory = 1 / (24 * named["gamma"][[0, 2, 1]])
    return {
        "spread_hours": named["sigma"] * named["period"][0] ** 2 / math.tau,
        "memory_days": memory,
    }


def triples(fit: Fit) -> dict[str, Array]:
    """Each quantity's value, low end and high end."""
    intervals = fit.intervals
    named = {name: np.array([value, *intervals[name]]) for name, value in fit.values.items()}
    return named | in_plain_units(named)


def bounded(triple: Array, unit: str = "", *, short: bool = False) -> str:
    """A value with its interval, or else just the bound that the data give."""
    value, low, high = triple
    if low == high:
        return f"{value:.4g}{unit} (fixed)"
    if low == 0 and high == math.inf:
        return "?" if short else "undetermined"
    # Two digits of the width or of the one end, and the first of the low end. Round outwards.
    scale = high - low if high < math.inf else low
    decimals = max(0, 1 - math.floor(math.log10(scale)))
    if low > 0:
        decimals = max(decimals, -math.floor(math.log10(low)))
    step = 10.0**-decimals
    least = f"{math.floor(low / step + 1e-9) * step:.{decimals}f}"
    if high == math.inf:
        return f"{'>' if short else 'at least'} {least}{unit}"
    most = f"{math.ceil(high / step - 1e-9) * step:.{decimals}f}"
    if low == 0:
        return f"{'<' if short else 'at most'} {most}{unit}"
    return f"{value:.{decimals}f}{unit} ({least}{'-' if short else ' to '}{most})"


def summary(fit: Fit) -> str:
    settings = fit.settings
    start, stop = settings["window"]
    span = f"from {start:.5g} to {stop:.5g} h"
    if settings["kind"] == "cells":
        opening = f"The traces are fitted as cells of one population, {span}."
    else:
        opening = (
            f"Each trace is fitted as a whole dish, {span}. If the traces are single cells, give "
            "--kind cells instead."
        )
    blocks = [
        _wrap(f"The recording has {settings['recording']}") + f"\n{_wrap(opening)}",
        _one_row(fit) if len(fit) == 1 else _plate(fit),
    ]
    alike: dict[str, list[str]] = {}
    for name, notes in zip(fit.names.tolist(), fit.row_notes, strict=True):
        for note in notes:
            alike.setdefault(note, []).append(_printable(name))
    remarks = [note if len(fit) == 1 else f"{listing(alike[note])}: {note}" for note in alike]
    blocks.append("\n".join(_wrap(f"- {note}", "  ") for note in (*fit.notes, *remarks)))
    if fit.model:
        noise = _NO_NOISE * ("D" not in settings["fixed"])
        blocks.append(_wrap(_ASSUMED[settings["kind"]].format(**settings, noise=noise)))
    return "\n\n".join(filter(None, blocks))


def _one_row(fit: Fit) -> str:
    title = f"{_printable(fit.names[0])}: {fit.status[0]}"
    if not fit.model:
        return title
    text = f"{title}, with 95% intervals\n{_findings(fit)}"
    details = fit.details[0]
    if "cosine_period" in details:
        damping = details["cosine_damping"]
        halving = math.log(2) / damping / 24 if damping > 0 else None
        fading = f"halves in {halving:.2g} days" if halving and halving < 100 else "does not fade"
        verdict = (
            "The data prefer the drift model to it."
            if details["prefers_drift"]
            else "The drift model fits no better, so the data are no evidence for that model."
        )
        text += "\n\n" + _wrap(
            f"A damped cosine has a period of {details['cosine_period']:.2f} h and a damping rate "
            f"of {damping:.2g}/h: the rhythm {fading}. {verdict}"
        )
    return text


def _findings(fit: Fit) -> str:
    found = triples(fit)
    memory = bounded(found["memory_days"], " days")
    lines = {
        "Period": bounded(found["period"], " h"),
        "Spread of periods among cells (SD)": bounded(found["spread_hours"], " h"),
        "Time for a cell to forget its period": memory.replace("inf days", "never"),
        "Coupling K, as a share of Kc": bounded(found["K/Kc"]),
    }
    rates = ("sigma", "gamma", "K") + ("D",) * (fit.settings["kind"] == "cells")
    lines |= {f"{name}, per hour": bounded(found[name]) for name in rates}
    table = "\n".join(f"  {label:<38}{value}" for label, value in lines.items())
    return f"{table}\n\n{_wrap(_coupling(found, fit.settings['fixed']))}"


def _coupling(found: dict[str, Array], fixed: dict[str, float]) -> str:
    _, low, high = found["K/Kc"]
    meaning = "Kc is the least coupling that keeps the cells in step for ever."
    if "K" in fixed:
        return f"{meaning} The coupling was fixed, not measured."
    if low > 1:
        finding = "The cells attract each other strongly enough for that."
    elif found["K"][1] > 0:
        finding = "The cells attract each other, " + (
            "but too weakly for that." if high < 1 else "but whether that strongly is undetermined."
        )
    elif high < 1:
        finding = "The data show no coupling, and any that there is falls short of that."
    else:
        finding = "The data neither show coupling nor rule out that much."
    return f"{meaning} {finding}"


def _plate(fit: Fit) -> str:
    header = ["", "period (h)", "spread (h)", "memory (days)", "K/Kc"]
    rows = [[*header, "cosine (h)", "damping (1/h)", "drift better"], *map(_cells, fit)]
    widths = [max(len(row[i]) for row in rows if row[i:]) for i in range(len(rows[0]))]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    count = np.count_nonzero(fit.status == RHYTHMIC)
    if not count:
        return table
    key = _wrap(
        "Brackets hold 95% intervals; < and > are bounds; ? is undetermined. Spread is the SD of "
        "the cells' periods, and memory the time in which a cell forgets its period. The last "
        "columns are a damped cosine, and whether the data prefer the drift model to it."
    )
    title = f"Medians of the rhythmic rows ({count} of {len(fit)})"
    return f"{table}\n\n{key}\n\n{title}\n{_findings(fit)}"


def _cells(row: Fit) -> list[str]:
    name = _printable(row.names[0])
    half = _NAME_WIDTH // 2 - 1
    name = name if len(name) <= _NAME_WIDTH else f"{name[:half]}..{name[-half:]}"
    if not row.model:
        return [name, str(row.status[0])]
    found, details = triples(row), row.details[0]
    shown = ("period", "spread_hours", "memory_days", "K/Kc")
    return [
        name,
        *(bounded(found[quantity], short=True) for quantity in shown),
        f"{details['cosine_period']:.2f}",
        f"{details['cosine_damping']:z.4f}",
        "yes" if details["prefers_drift"] else "no",
    ]


def _printable(name: Any) -> str:
    return "".join(c if c.isprintable() else " " for c in str(name))


def _wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(_printable(text), _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
