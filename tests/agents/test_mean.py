"""The two kernels of the mean lattice, against its rules in NumPy."""

import numba
import numpy as np
import pytest

from hpccrime.jit.rowwise import rowwise
from scaling.insides import stepper_of
from tests.support import city

ETA, STATIC, GENERATION = 0.2, 0.05, 0.7


def neighbours(u, houses):
    """A missing one stands for the site itself."""
    shifts = [(1, 0), (-1, 0), (1, 1), (-1, 1)]
    return sum(np.where(np.roll(houses, *each), np.roll(u, *each), u) for each in shifts)


def by_the_rules(B, rho, houses, dt):
    A = np.maximum(B + STATIC, 0)
    crime = rho * -np.expm1(-A * dt)
    shares = (rho - crime) / np.where(houses, neighbours(A, houses), 1)
    spread = ((1 - ETA) * B + ETA / 4 * neighbours(B, houses)) * (1 - dt) + crime
    return spread * houses, (A * neighbours(shares, houses) + GENERATION * dt) * houses, crime


@pytest.mark.parametrize(
    ("eta", "dip", "is_uniform"), [(ETA, 0, True), (f"{ETA} + 0*x", 0, False), (ETA, -0.3, False)]
)
def test_a_step_follows_the_rules(eta, dip, is_uniform):
    given = {"eta": eta, "static_attractiveness": STATIC, "generation": GENERATION}
    case = city({"model": "lattice", "units.length": "1.75 km", "parameters": given})
    with stepper_of(case) as stepper:
        houses, dt, random = stepper._patch.houses, stepper.fixed_step, np.random.default_rng(1)
        # Chances on both sides of where the series gives way to the exponential.
        stepper.B[:] = random.uniform(0, 0.1 / dt, houses.shape) * houses
        stepper.B[tuple(np.argwhere(houses)[houses.sum() // 2])] = dip
        stepper.n[:] = random.uniform(0, 2, houses.shape) * houses / stepper._boost
        before = stepper.B + STATIC, stepper.n * stepper._boost
        B, rho, crime = by_the_rules(stepper.B, before[1], houses, dt)
        assert stepper._is_uniform() == is_uniform
        stepper.step(0, dt)
        found = {name: field() for name, field in stepper.fields().items()}
        spread = stepper.statistics().spreads["rho"]
    inside = houses[1:-1, 1:-1].ravel()
    wanted = {"A": B + STATIC, "rho": rho, "A_integral": dt * before[0]}
    wanted |= {"rho_integral": dt * before[1], "crime_integral": crime}
    for name, values in wanted.items():
        assert found[name][inside] == pytest.approx(values[houses], rel=1e-13, abs=1e-16), name
    assert (spread.min, spread.max, spread.mean) == pytest.approx(
        (rho[houses].min(), rho[houses].max(), rho[houses].mean())
    )


def test_steps_that_are_put_off_and_sites_without_masks_change_no_bit():
    west = {"expression": "x < 10"}
    plan = [{"kind": "deterrence", "strength": 0.5, "region": west, "start": 0.1, "end": 0.2}]
    case = city(
        {
            "model": "lattice",
            "units.length": "1.75 km",
            "domain.size": "300 m",
            "intervention": plan,
        }
    )
    with stepper_of(case) as quick, stepper_of(case) as plain:
        assert np.diff(quick._spans).max() >= 24
        plain._most_owed, plain._spans[:], dt = 0, 1, quick.fixed_step
        for number in range(round(0.2 / dt) + 5):
            quick.step(number * dt, dt)
            plain.step(number * dt, dt)
        assert (quick._steps_owed > 1, plain._steps_owed) == (True, 0)
        for name, field in quick.fields().items():
            np.testing.assert_array_equal(field(), plain.fields()[name]())
        assert quick.state().numbers == plain.state().numbers


def test_the_vectors_exponential_is_exact_to_rounding():
    @rowwise
    def expm1(x, out):
        out[0] = np.expm1(x[0])

    sizes = np.r_[np.geomspace(1e-300, 1e-3, 99), np.geomspace(1e-3, 709.7, 9999)]
    x = np.r_[sizes, -sizes, 0, -1e300, -np.inf, np.inf, np.nan]
    numba.njit(lambda x, out: expm1(0, len(x), (x, out)))(x, found := np.empty_like(x))
    np.testing.assert_allclose(found, np.expm1(x), rtol=7e-16)
