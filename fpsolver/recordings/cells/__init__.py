"""The fit of single cells: a phase for each cycle, and the likelihood of those phases."""

from fpsolver.recordings.cells.estimator import fit_cells as fit_cells
