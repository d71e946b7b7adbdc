"""Known results against their own reduced equations, and a figure of each with drift."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from validation.claims import Claim
from validation.gallery import chimera, contrarians, forced, rotators, two_peaks

SCRIPTS = {
    "Forced population": forced,
    "Two peaks": two_peaks,
    "Chimeras": chimera,
    "Contrarians": contrarians,
    "Active rotators": rotators,
}
# The chimera's period is asked to 1e-5, and the rest to 1e-8 or better.
AGREEMENT = {chimera: 1e-5}


def run(quick: bool, folder: Path) -> list[Claim]:
    claims = []
    for title, script in SCRIPTS.items():
        if quick and script is chimera:  # its orbit alone takes longer than a quick run may
            continue
        allowed = AGREEMENT.get(script, 1e-8)
        for what, (found, exact) in script.check().items():
            measured = f"{found:.10g}, off by {abs(found - exact):.0e}"
            holds = bool(abs(found - exact) <= allowed)
            claims.append(Claim(f"{title}: {what}", f"{exact:.10g} ± {allowed:g}", measured, holds))
    if not quick:
        draw(folder / "gallery.png")
    return claims


def draw(path: Path) -> None:
    """Each known result above its drifting form."""
    figure = Figure(figsize=(16, 6.6), layout="constrained")
    columns = figure.subplots(2, len(SCRIPTS)).T
    for (title, script), column in zip(SCRIPTS.items(), columns, strict=True):
        for spread, ax in zip((script.KNOWN, script.DRIFTING), column, strict=True):
            script.draw(spread, ax)
        drift = "γ = {gamma:g}, σ = {sigma:g}".format(**script.DRIFTING)
        column[0].set_title(title, fontweight="bold")
        column[1].set_title(f"with drift: {drift}")
        # Each kind of line is explained once.
        for ax in column[script not in (rotators, contrarians) :]:
            if legend := ax.get_legend():
                legend.remove()
    figure.savefig(path, dpi=100)
    with Image.open(path) as image:  # a palette makes the file a third of the size
        small = image.convert("RGB").quantize(128)
    small.save(path, optimize=True)
