"""Small cases with burglars who give up and come back."""

import numpy as np

import hpccrime

FIELDS = ("A", "rho", "resting", "crime_integral", "resting_integral")
BURGLARS = {"giving_up": "0.5 + x/4", "returning": "0.3 + y/10", "rest": 0.3}
UNEVEN = {
    "domain": {"rectangle": [4, 4], "cells": [16, 16]},
    "parameters": {"eta": 0.3, "static_attractiveness": 0.5, "generation": 1.5},
    "burglars": BURGLARS,
    "initial": {"dynamic_attractiveness": "1.5 + 0.8*cos(1.57*x)*cos(0.79*y)", "density": 0.8},
    "time": {"end": 1, "step": 0.0625},
    "solver": {"tolerance": 1e-11},
    "agents": {"boost": 0.1},
    "output": {"every": 0.5},
}
EVEN = UNEVEN | {
    "domain": {"rectangle": [2, 2], "cells": [4, 4]},
    "parameters": {"eta": 0.9, "static_attractiveness": 0.5, "generation": 1.5},
    "burglars": {"giving_up": 1, "returning": 0.6, "rest": 0.3},
    "initial": {"dynamic_attractiveness": 1, "density": 0.8},
    "time": {"end": 100, "step": 1},
    "output": {"every": 100},
}


def merged(*changes):
    return {key: value for each in changes for key, value in each.items()}


def uneven(*changes):
    return hpccrime.load_case(UNEVEN, merged(*changes))


def even(*changes):
    return hpccrime.load_case(EVEN, merged(*changes))


def ended(case, names=("A", "rho", "resting", "crime_rate")):
    with hpccrime.Simulation(case) as simulation:
        simulation.advance()
        return {name: simulation.field(name) for name in names}


def uniform_crime(static=0.5, g=1.5, mu=1.0, n=0.6, pi=0.0):
    """Iterate S = p(g·e^(−π) + nS) from 0, which climbs to its smallest root."""
    crime = 0.0
    for _ in range(2000):
        rate = (static + crime) * np.exp(-pi)
        crime = rate / (rate + mu) * (g * np.exp(-pi) + n * crime)
    return crime
