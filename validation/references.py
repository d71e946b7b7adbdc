"""Reference values, for the tests and the validation alike. `accuracy.references` regenerates them.

Each is a `Problem` with the values below as further attributes. ``uncertainty``, where it is
given, is the difference between two resolutions. Frequencies are in the laboratory frame. The
transients of one population are in `validation.transients`.
"""

import json
from pathlib import Path

import numpy as np

from validation.networks import Problem

_STORED = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))


def _problems(kind: str) -> list[Problem]:
    problems = [Problem(**values) for values in _STORED[kind]]
    for problem in problems:
        for name in {"Z", "rightmost"} & set(vars(problem)):
            setattr(problem, name, np.array(getattr(problem, name)) @ [1, 1j])
    return problems


# t, and Z[time, population].
NETWORK_TRANSIENTS = _problems("network_transients")
# Kc, the least K > 0 at which incoherence is lost, and the frequency of the pattern. A symmetric
# network has that frequency with both signs.
NETWORK_THRESHOLDS = _problems("network_thresholds")
# R of each population, phase_difference (the second's ψ minus the first's) and frequency.
NETWORK_STATES = _problems("network_states")
# period, and R_min and R_max of the first population.
ORBITS = _problems("orbits")
# kind ("hopf" or "fold"), the strength of the forcing there, and the frequency of the eigenvalue.
FORCED_EVENTS = _problems("forced_events")

# Kc, and the frequency where it is not 0.
THRESHOLDS = _problems("thresholds")
# kappa, in R ≈ κ √(K/Kc − 1).
ONSET_AMPLITUDES = _problems("onset_amplitudes")
# rightmost, the first three eigenvalues of incoherence.
EIGENVALUES = _problems("eigenvalues")
# R.
STATES = _problems("states")
# rightmost, about the synchronised state, to 1e-7.
SYNCHRONISED_EIGENVALUES = _problems("synchronised_eigenvalues")
# N_mean_R2, the limit of N E[R²] below the threshold, to 1e-7.
FLUCTUATIONS = _problems("fluctuations")
