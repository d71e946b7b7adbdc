"""Fits to real recordings: ``python -m validation.recordings.real FOLDER``.

The recordings are other people's and are not part of this project. ``SOURCES`` gives the name that
each must have in the folder, and the GitHub repository and path from which it comes.
"""

import warnings
from pathlib import Path

import click
import numpy as np

import fpsolver as fp
from fpsolver.recordings.summary import bounded, triples
from validation.claims import Claim, markdown

_SCN = "JohnAbel/scn-resynchronization-data-2016, `full_time_trajectories/`"
SOURCES = {
    "scn1_cells.csv": f"Abel et al. 2016, every second cell of SCN 1: {_SCN}",
    "scn3_cells.csv": f"Abel et al. 2016, every second cell of SCN 3: {_SCN}",
    "fibroblast_cells.csv": "Probably Leise et al. 2012: pstjohn/decay-methods, "
    "`fibroblast_noise/welsh_fibroblast_data.csv`",
    "dose_per2.csv": "St. John and Doyle 2015: pstjohn/decay-methods, `dose_dependence/`",
    "dishes_three_headers.csv": "Nick-E-P/cosinor-lite, `data/bioluminescence_example.csv`",
    "neuroblastoma_per2.csv": "Granada-Lab/Circ-Neuroblastoma, "
    "`Figure_1BCDEF_2ABC_S1_S3/MergedData/Per2_equallength.csv`",
    "plants_in_columns.csv": "BioDare2/bd2-backend, "
    "`src/test/resources/ed/biodare2/backend/features/tsdata/dataimport/`",
    "lumicycle_disturbed.csv": "clockgene/per2py_lumicycle, "
    "`_templates/analysis_output__/LUMI_signal.csv`",
    "imager_export.txt": "cabaJr/ClockCyteR, `inst/extData/Test_data.txt`",
}
PLATES = list(SOURCES)[3:]
# The hours at which TTX, which weakens coupling, is added and washed out.
TREATED = {"scn1_cells.csv": (90, 234), "scn3_cells.csv": (82, 224)}
# Hours that are left out after each treatment, while the level of the light settles.
SETTLING = 12
# The authors' damped sines for the two untreated wells of the dose series.
PUBLISHED = {"0uM": 23.02, "0uM (2)": 22.99}


def findings(fit: fp.Fit, *names: str) -> str:
    found = triples(fit)
    return "; ".join(f"{name} {bounded(found[name])}" for name in names)


def is_lower(first: fp.Fit, second: fp.Fit, name: str) -> bool:
    """The test at 5% for two independent estimates: their facing errors add in quadrature."""
    low, high = first.values[name], second.values[name]
    error = np.hypot(first.intervals[name][1] - low, high - second.intervals[name][0])
    return bool(high - low > error)


def explant(path: Path) -> tuple[list[Claim], list[fp.Fit]]:
    added, washed = TREATED[path.name]
    recording = fp.read_recording(path, dt=1)
    under, after = (
        fp.fit(recording, kind="cells", window=window)
        for window in ((added + SETTLING, washed), (washed + SETTLING, None))
    )
    claims = [
        Claim(
            f"{path.name}: {name} is lower under TTX than after washout",
            "by more than the 95% error of the difference",
            f"{findings(under, name)}, and then {findings(after, name)}",
            is_lower(under, after, name),
        )
        for name in ("K", "K/Kc")
    ]
    return claims, [under, after]


def fibroblasts(path: Path) -> tuple[list[Claim], list[fp.Fit]]:
    fit = fp.fit(fp.read_recording(path), kind="cells")
    near = abs(fit.values["period"] - 25) < 0.5
    return [
        Claim(f"{path.name}: the period", "25 ± 0.5 h", findings(fit, "period"), near),
        Claim(f"{path.name}: the rest", "", findings(fit, "sigma", "gamma", "D", "K"), None),
    ], [fit]


def plate(path: Path) -> tuple[list[Claim], list[fp.Fit]]:
    fit = fp.fit(fp.read_recording(path))
    rows = [row for row in fit if row.model]
    counts = {
        "prefer the drift model": sum(row.details[0]["prefers_drift"] for row in rows),
        "are below Kc": sum(row.intervals["K/Kc"][1] < 1 for row in rows),
        "are coupled": sum(row.intervals["K"][0] > 0 for row in rows),
        "fit poorly": sum(any("poorly" in note for note in row.row_notes[0]) for row in rows),
    }
    found = f"{len(rows)} of {len(fit)} are rhythmic, of which "
    found += ", ".join(f"{count} {what}" for what, count in counts.items())
    found += f". Medians: {findings(fit, 'period', 'spread_hours', 'K/Kc')}"
    claims = [Claim(f"{path.name}: each trace as a dish", "", found, None)]
    for name, period in PUBLISHED.items() if path.name == "dose_per2.csv" else ():
        agrees = bool(np.isclose(fit[name].values["period"], period, atol=0.3, rtol=0))
        well = f"{path.name}: the untreated well {name}"
        claims.append(Claim(well, f"{period} ± 0.3 h", findings(fit[name], "period"), agrees))
    return claims, [fit]


def remarks(fit: fp.Fit) -> list[str]:
    """What the fit itself says about the whole recording."""
    notes = [*fit.notes, *(fit.row_notes[0] if len(fit) == 1 else ())]
    return ["from {:.0f} to {:.0f} h: ".format(*fit.settings["window"]) + note for note in notes]


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    default=Path(__file__).parents[1] / "results" / "recordings.real.md",
    help="[default: validation/results/recordings.real.md]",
)
def main(folder: Path, report: Path) -> None:
    """Fit the public recordings in FOLDER, and write what is found."""
    if missing := [name for name in SOURCES if not (folder / name).is_file()]:
        wanted = "\n".join(f"  {name}: {SOURCES[name]}" for name in missing)
        raise click.ClickException(f"{folder} lacks these files:\n{wanted}")
    claims, said = [], []
    for name in SOURCES:
        check = explant if name in TREATED else plate if name in PLATES else fibroblasts
        with warnings.catch_warnings(record=True):  # the fits keep them as notes
            found, fits = check(folder / name)
        click.echo("\n".join(f"{claim.claim}: {claim.measured}" for claim in found))
        claims += found
        said += [f"- {name}, {remark}" for fit in fits for remark in remarks(fit)]
    sections = (
        "# Fits to real recordings",
        "Brackets hold 95% intervals. Rates are per hour, and periods in hours.",
        markdown(claims),
        "## What the fits remark",
        "\n".join(said),
        "## Sources, on GitHub",
        "\n".join(f"- {name}: {source}" for name, source in SOURCES.items()),
        "Written by `python -m validation.recordings.real FOLDER`.\n",
    )
    report.write_text("\n\n".join(sections), encoding="utf-8")
    raise SystemExit(any(claim.verdict == "MISSED" for claim in claims))


if __name__ == "__main__":
    main()
