"""The lattice under police, against its rules written out in NumPy."""

import numpy as np
import pytest

import hpccrime
from scaling.insides import stepper_of
from tests.models.police.samples import apart, police, small
from tests.support import carry_on, simulate

#: Sites are 1 apart, so that Δt = 1/4. Each has some 10⁵ burglars, and as many officers.
DT, BOOST, UNIT = 0.25, 2e-6, 2e-6
STATIC, GENERATION = 0.02, 1.5
Y, X = np.mgrid[:4, :4] + 0.5


def neighbours(u):
    """Return the values at each site's four neighbours. A site stands in for a missing one."""
    u = np.pad(u, 1, mode="edge")
    return np.array([u[1:-1, :-2], u[1:-1, 2:], u[:-2, 1:-1], u[2:, 1:-1]])


def moved(walkers, pull):
    return pull * neighbours(walkers / neighbours(pull).sum(axis=0)).sum(axis=0)


def fields_of(stepper):
    return {name: field().reshape(X.shape) for name, field in stepper.fields().items()}


@pytest.mark.parametrize(("model", "noise"), [("lattice", 1e-12), ("agents", 0.02)])
@pytest.mark.parametrize(("linger", "eta_slope"), [(False, 0), (True, 0.1)])
def test_each_step_follows_the_rules(model, noise, linger, eta_slope):
    # Lingering depends on the number of strikes, which must be near 1 for any officer to leave.
    crowd = 1e-5 if linger else 1
    settings = {
        "model": model,
        "domain.cells": [4, 4],
        "agents.boost": BOOST,
        "parameters.eta": f"0.1 + {eta_slope}*(x + y)" if eta_slope else 0.1,
        "parameters.generation": GENERATION * crowd,
        "initial.density": 0.6 * crowd,
        "initial.noise": {},
    }
    force = police("delayed", density="0.1 + y/4", unit=UNIT, linger=linger)
    eta, delay = 0.1 + eta_slope * (X + Y), 1 + X / 4
    with stepper_of(small(force, settings)) as stepper:
        new, arrived = fields_of(stepper), 0
        assert new["known_crime"] == pytest.approx(new["rho"] * new["A"] * np.exp(-new["police"]))
        for step in range(3):
            stepper.step(step * DT, DT)
            old, new = new, fields_of(stepper)
            A, rho, pi, H = (old[name] for name in ("A", "rho", "police", "known_crime"))
            strikes = rho * -np.expm1(-A * np.exp(-pi) * DT)
            arrivals = GENERATION * crowd * np.exp(-pi) * DT
            staying = pi * -np.expm1(-strikes / BOOST) * linger
            assert new["police"] == pytest.approx(staying + moved(pi - staying, H), rel=noise)

            # What follows from the strikes that did happen is exact for the agents too.
            struck, B = new["crime_integral"] - old["crime_integral"], A - STATIC
            inflow = ((eta + neighbours(eta)) * (neighbours(B) - B)).sum(axis=0) / 8
            exact = {
                "A": STATIC + (B + inflow) * (1 - DT) + struck,
                "known_crime": struck / DT + (H - struck / DT) * np.exp(-DT / delay),
            }
            for name in ("A", "rho", "police", "known_crime"):
                exact[f"{name}_integral"] = old[f"{name}_integral"] + DT * old[name]
            for name, values in exact.items():
                assert new[name] == pytest.approx(values, rel=1e-11, abs=0), name

            if model == "lattice" or not linger:  # Else there are too few burglars for a mean.
                arrived += arrivals.sum() / BOOST
                assert struck == pytest.approx(strikes, rel=noise, abs=0)
                wanted = moved(rho - strikes, A) + arrivals
                assert new["rho"] == pytest.approx(wanted, rel=noise, abs=0)
                assert stepper.facts()["burglars"]["arrivals"] == pytest.approx(arrived, rel=noise)


@pytest.mark.parametrize(
    ("model", "strategy"), [("lattice", "fixed"), ("lattice", "delayed"), ("agents", "optimal")]
)
def test_a_restart_changes_no_bit(model, strategy, tmp_path):
    case = small(police(strategy, start=0.25), {"model": model, "agents.boost": 0.1})
    whole = simulate(case, tmp_path / "whole")
    simulate(hpccrime.load_case(case, {"time.end": 0.5}), tmp_path / "broken")
    resumed = carry_on(tmp_path / "broken", {"time.end": 1})
    assert apart(resumed, whole, ("A", "rho", "police", "police_integral", "crime_integral")) == 0


def test_fewer_arrivals_are_counted_once_the_police_begin(tmp_path):
    settings = {"model": "lattice", "agents.boost": 1}
    run = simulate(small(police("fixed", density=0.5, start=0.25), settings), tmp_path)
    expected = 16**2 * GENERATION * (0.25 + 0.75 * np.exp(-0.5))
    assert run.summary["burglars"]["arrivals"] == pytest.approx(expected)
