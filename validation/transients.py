"""Reference values of Z(t), for the tests and the validation. The plain solver regenerates them."""

from typing import NamedTuple

import fpsolver as fp

# The largest difference between two resolutions of the solver that made them.
REFERENCE_ERROR = 2e-12


class Transient(NamedTuple):
    name: str
    model: fp.Model
    initial: fp.VonMises
    t: list[float]
    Z: list[complex]


TRANSIENTS = [
    Transient(
        "synchronising",
        fp.Model(K=2, gamma=1),
        fp.VonMises(1.0),
        list(range(1, 21)),
        [
            0.7086827108224614,
            0.8125134502177291,
            0.8537801926114793,
            0.8684561371295098,
            0.8733778822209572,
            0.8749943038028395,
            0.8755216456750449,
            0.875693331118711,
            0.8757491905734444,
            0.8757673613040191,
            0.8757732717481516,
            0.8757751942147982,
            0.8757758195236554,
            0.8757760229135592,
            0.8757760890687448,
            0.8757761105865652,
            0.8757761175855121,
            0.875776119862009,
            0.8757761206024689,
            0.8757761208433122,
        ],
    ),
    Transient(
        "decaying",
        fp.Model(K=0.5, gamma=2, mu=3, D=0.1),
        fp.VonMises(4.0),
        [0.5, 2, 7.3],
        [
            0.056600639632740014 + 0.7981493887398041j,
            0.49122743085296683 - 0.14295022375623673j,
            -0.10667776498516021 + 0.00975054395448727j,
        ],
    ),
    Transient(
        "slow drift",
        fp.Model(K=2.5, gamma=0.01),
        fp.VonMises(1.0),
        [1, 5, 10, 20],
        [
            0.765024693671833,
            0.8700264881961526,
            0.870664045572791,
            0.8706650716614035,
        ],
    ),
]

EXTENDED_TRANSIENTS = [
    Transient(
        "lag",
        fp.Model(K=2, gamma=1, coupling=fp.Coupling((1,), (0.5,))),
        fp.VonMises(1.0),
        [1, 5, 10],
        [
            0.5379466869082232 - 0.36767423366025415j,
            -0.7470886527905892 + 0.2526582787419169j,
            0.5126935447534761 - 0.6081873481704271j,
        ],
    ),
    Transient(
        "second harmonic",
        fp.Model(K=1.5, gamma=2, D=0.05, coupling=fp.Coupling((1, 0.4), (0, 0.3))),
        fp.VonMises(1.0),
        [1, 5, 10],
        [
            0.632202903797921 - 0.013875240049003361j,
            0.841150523804384 - 0.24510760939534676j,
            0.6676544440074653 - 0.6078837130680435j,
        ],
    ),
    Transient(
        "pulse",
        fp.Model(
            K=0.4,
            gamma=2,
            mu=1,
            forcing=fp.Forcing(strength=1.5, frequency=0.7, start=0.5, stop=2.5),
        ),
        fp.VonMises(0.0),
        [1, 3, 6],
        [
            0.2605788861784193 + 0.2536102906354018j,
            -0.5795432036001338 + 0.4934755775756037j,
            0.2281065016586449 - 0.25831281467813944j,
        ],
    ),
]
