"""A scheme with stages and no linear solve fits behind the interface of the implicit ones."""

import numpy as np
import pytest

import hpccrime
from tests.support import carry_on, simulate, square

SMOOTH = {
    "domain.cells": [8, 8],
    "initial": {"dynamic_attractiveness": "1 + 0.5*cos(pi*x/4)", "density": 0.8},
    "parameters.generation": "1 + sin(3*t)",
    "time.step": 0.02,
}


@pytest.fixture(autouse=True)
def heun(monkeypatch):
    """Put Heun's method in the place of the default scheme."""
    from hpccrime.pde.schemes import SCHEMES, Scheme
    from hpccrime.stepper import Step

    class Heun(Scheme):
        def step(self, time, dt, use_parameters_at):
            use_parameters_at(time)
            first, crime_rate = self.rates(), self.tally.crime_rate
            shown = np.array([each[: self.system.space.owned] for each in self.tally.shown])
            self.move_by(dt * first)
            use_parameters_at(time + dt)
            second = self.rates()
            # Nothing can fail from here on, so the two stages may now count in the integrals.
            self.tally.integrals += dt / 2 * shown
            self.tally.crime += dt / 2 * crime_rate
            self.tally.integrate(dt / 2)
            self.move_by(dt / 2 * (second - first))
            self.tally.measure(self.tally.evaluate_crime())
            self.restart()
            return Step()

        def rates(self):
            self.tally.measure(self.tally.evaluate_crime())
            return np.array([self.system.rate_of_change(k) for k in range(2)])

        def move_by(self, changes):
            for field, change in enumerate(changes):
                self.system.unknowns[field].owned += change
                self.system.changed(field)

        def restart(self):
            self.accepted = np.array(self.system.arrays)

        def restore_last_accepted_step(self):
            for array, values in zip(self.system.arrays, self.accepted, strict=True):
                array[:] = values

        def stored(self):
            return dict(zip(("B", "rho"), self.accepted, strict=True))

    monkeypatch.setitem(SCHEMES, "euler", Heun)


def test_it_is_of_second_order_and_balances_the_burglars():
    ends = []
    for dt in (0.02, 0.01, 0.005):
        with hpccrime.Simulation(square(SMOOTH | {"time.step": dt})) as simulation:
            simulation.advance()
            ends.append(rho := simulation.field("rho"))
            gone = simulation.weights @ (rho + simulation.field("crime_integral")) / 16
        times = np.linspace(0, 1, round(1 / dt) + 1)
        generation = 1 + np.sin(3 * times)
        assert gone == pytest.approx(0.8 + dt * (generation[1:] + generation[:-1]).sum() / 2, 1e-12)
    coarse, fine = np.abs(np.diff(ends, axis=0)).max(axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_it_runs_and_resumes_under_the_driver(tmp_path):
    whole = simulate(square(SMOOTH), tmp_path / "whole")
    simulate(square(SMOOTH | {"time.end": 0.5}), tmp_path / "broken")
    resumed = carry_on(tmp_path / "broken", {"time.end": 1})
    assert not whole.history["linear_iterations"].any()
    for name in ("A", "rho", "crime_integral"):
        assert np.array_equal(resumed.field(name), whole.field(name))
