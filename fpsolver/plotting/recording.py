"""The traces of a recording."""

import numpy as np
from matplotlib.axes import Axes

from fpsolver.plotting.canvas import COLOURS, axes_or_new, literal
from fpsolver.recordings.recording import Recording

# More rows or columns than a figure has pixels show nothing more.
_MOST_SHOWN = 1500


def plot_recording(recording: Recording, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    t, values = recording.t, recording.values
    if len(recording.names) <= len(COLOURS):
        for name, trace, colour in zip(recording.names, values.T, COLOURS, strict=False):
            ax.plot(t, trace, color=colour, linewidth=0.9, label=literal(name[:40]))
        ax.legend(fontsize="small")
        ax.set_ylabel("reading")
    else:
        rows, columns = (slice(None, None, -(-size // _MOST_SHOWN)) for size in values.shape)
        shown = np.ma.masked_invalid(values[rows, columns])
        scaled = (shown - shown.mean(0)) / shown.std(0)
        numbers = np.arange(1, values.shape[1] + 1)[columns]
        image = ax.pcolormesh(t[rows], numbers, scaled.T, vmin=-2, vmax=2, rasterized=True)
        ax.figure.colorbar(image, ax=ax, label="SD from the trace's mean")
        ax.invert_yaxis()
        ax.set_ylabel("trace")
    ax.set_xlabel("time (h)")
    return ax
