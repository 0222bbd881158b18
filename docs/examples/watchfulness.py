"""A third field: neighbours grow watchful after burglaries, and burglars avoid them.

    mpiexec -n 2 python watchfulness.py start    # stops after a second
    mpiexec -n 3 python watchfulness.py resume   # goes on to the end, in about 20 s

Watchfulness W follows the crime rate with a delay τ, and spreads by word of mouth.
"""

import sys

import numpy as np

import hpccrime
from hpccrime import Balance, Field, Variant


def watchfulness(u, grad, p):
    tempting = u.A * np.exp(-p.caution * u.W)
    crime = u.rho * tempting
    climb = 2 * u.rho * grad(tempting) / tempting - grad(u.rho)
    return {
        "B": Balance(source=crime - u.B, flux=-p.eta * grad(u.B)),
        "rho": Balance(source=p.generation - crime, flux=climb),
        "W": Balance(source=(crime - u.W) / p.delay, flux=-0.1 * grad(u.W)),
        "crime_rate": crime,
    }


variant = Variant(
    watchfulness,
    fields={"W": Field("Watchfulness W", initial=1.0)},
    parameters={"caution": 0.2, "delay": 5.0},
)

if __name__ == "__main__":
    if sys.argv[1:] == ["resume"]:
        hpccrime.resume("watchful", variant=variant)
    else:
        settings = {"domain.size": "500 m", "parameters.eta": 0.2, "time.end": 30}
        case = hpccrime.load_case("chicago", settings | {"title": "Watchful"}, variant=variant)
        hpccrime.run(case, "watchful", overwrite=True, wall_time=1)
