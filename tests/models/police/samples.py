"""Small cases with police."""

import numpy as np

import hpccrime
from tests.support import difference

STRATEGIES = ("fixed", "hotspots", "optimal", "delayed")
#: At rest with π = 0.5.
H = 1.5 * np.exp(-0.5)
AT_REST = {
    "initial.dynamic_attractiveness": H,
    "initial.density": 1.5 / (0.02 + H),
    "initial.noise": {},
}
SMALL = {
    "domain.rectangle": [4, 4],
    "domain.cells": [16, 16],
    "initial.dynamic_attractiveness": "1.5 + 0.8*cos(1.57*x)*cos(0.79*y)",
    "time.end": 1,
    "time.step": 0.05,
    "output.every": 0.5,
    "solver.tolerance": 1e-11,
}


def police(strategy, **more):
    own = {"delay": "1 + x/4"} if strategy == "delayed" else {}
    return {"police": {"strategy": strategy, "density": "0.1 + y/20", **own, **more}}


def small(*changes):
    return hpccrime.load_case("police-case2", SMALL | {k: v for c in changes for k, v in c.items()})


def apart(first, second, names=("A", "rho", "police", "crime_integral")):
    return difference(first, second, names)
