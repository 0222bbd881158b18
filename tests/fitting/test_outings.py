"""The fit's own solver for burglars who give up and come back, its stability, and its draws."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pytest
import shapely

import hpccrime
from hpccrime import stack
from hpccrime.errors import RunFailed
from hpccrime.fitting import diagnostics
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.estimate import Estimate
from hpccrime.fitting.feedback import MOST_FEEDBACK, feedback, kept_stable
from hpccrime.fitting.fitted_case import CASE, write_case
from hpccrime.fitting.outing_dynamics import OutingDynamics
from hpccrime.fitting.parameters import Space, completed, mean_crime, metres_per_unit
from hpccrime.fitting.posterior import Posterior
from hpccrime.fitting.wording import doubts
from hpccrime.storage.gis_outputs import write_boundary
from scaling.towns import FIRST_DAY, FRAME, OUTINGS

SIDE = 4000.0
AREA = shapely.box(0, 0, SIDE, SIDE)
MESH = CellMesh(CELLS := Cells(AREA, FRAME, 250.0))
VALUES = OUTINGS["many returns"] | {"strength": 0.15}


def bump(points, centre, width):
    return np.exp(-((points - centre) ** 2).sum(axis=1) / (2 * width**2))


def with_mean_1(rate, cells=CELLS):
    return rate / np.average(rate, weights=cells.areas)


HOT = with_mean_1(1 + 40 * bump(CELLS.centres, (1625, 2125), 200))


def test_the_stencil_converges_at_order_2_to_an_exact_solution():
    errors = []
    for size in (250.0, 125.0):
        cells, k, length = Cells(AREA, FRAME, size), 2 * np.pi / SIDE, 600.0
        x = cells.centres[:, 0]
        # With u = a²w, the flux is −a²∇w.
        a, w = np.exp(0.3 * np.cos(k * x)), 2 + np.cos(k * x)
        inflow = a**2 * k**2 * (0.6 * np.sin(k * x) ** 2 - np.cos(k * x))
        source = 1.5 * a**2 * w - length**2 * inflow
        found = CellMesh(cells).stencil.solve(length, 1.5, source, 0 * x, 1e-12, a)
        errors.append(np.abs(found - a**2 * w).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_the_stencil_loses_nobody_at_a_ragged_outline():
    cells = Cells(shapely.Point(0, 0).buffer(1500) - shapely.box(30, 30, 700, 900), FRAME, 250.0)
    loss, source, pull = np.random.default_rng(0).uniform(0.2, 3, (3, len(cells)))
    found = CellMesh(cells).stencil.solve(900.0, loss, source, source, 1e-12, pull)
    assert (loss * found) @ cells.areas == pytest.approx(source @ cells.areas, rel=1e-9)


def test_the_stencil_keeps_islands_apart_and_recovers_from_a_failed_solve():
    corners = [(0, 0), (9000, 0), (9000, 1000), (0, 5000), (4000, 9000)]
    islands = [shapely.box(x, y, x + 900, y + 650) for x, y in corners]
    cells = Cells(shapely.union_all(islands), FRAME, 250.0)
    stencil, source = CellMesh(cells).stencil, np.zeros(len(cells))
    for number, island in enumerate(islands):
        source[shapely.intersects(island, cells.boxes())] = number
    with pytest.raises(RunFailed):
        stencil.solve(900.0, 1.0, source * np.nan, source, 1e-12)
    assert stencil.solve(900.0, 1.0, source, 0 * source, 1e-12) == pytest.approx(source, abs=1e-9)


@pytest.mark.parametrize("busy", [[], [0, 1, 17, 255], range(200)])
def test_few_counts_are_shared_as_many_are(busy):
    counts = np.zeros(len(CELLS))
    counts[list(busy)] = 1 + np.arange(len(busy))
    assert MESH.shared_with_neighbours(counts) == pytest.approx(MESH.neighbour_shares @ counts)


def test_a_fit_steps_the_same_equations_as_its_case(tmp_path):
    """A patch of raised attractiveness fades for 40 days, in both solvers."""
    cells = Cells(AREA, FRAME, 100.0)
    rate = with_mean_1(1 + bump(cells.centres, (2500, 2000), 900), cells)
    values = completed(VALUES | {"reach": 400.0})
    write_boundary(tmp_path / "town.geojson", AREA, FRAME)
    about = {"boundary": "town.geojson", "title": "", "start": FIRST_DAY, "yearly": 1000}
    write_case(tmp_path, cells, values, rate, **about, refine=0)
    case, days = hpccrime.load_case(tmp_path / CASE), (3, 10, 40)
    patch = partial(bump, centre=(2000, 2000), width=500)
    with hpccrime.Simulation(case, comm=stack.mpi().COMM_SELF) as simulation:
        points = simulation.points * metres_per_unit(values)
        points -= points.min(axis=0)
        at_rest, fields = simulation.field("crime_rate"), []
        simulation.set_field("A", simulation.field("A") + mean_crime(values) * patch(points))
        for day in days:
            simulation.advance(day / values["fading"])
            fields.append((simulation.field("crime_rate") - at_rest) / mean_crime(values))
    model = OutingDynamics(CellMesh(cells), values, rate, 1)
    assert at_rest / mean_crime(values) == pytest.approx(rate[cells.holding(points)], rel=0.05)
    model.restore(model.state() | {"B": model.state()["B"] + patch(cells.centres)})
    for steps, theirs in zip(np.diff(days, prepend=0), fields, strict=True):
        for _ in range(steps):
            model.step()
        ours = (model.crime() - rate)[cells.holding(points)]
        assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(theirs)


@pytest.mark.parametrize(("e", "q"), [(0.3, 0.2), (0.9, 0.8)])
def test_the_feedback_of_an_even_city_is_that_of_its_worst_wave(e, q):
    values = VALUES | {"giving_up_share": e, "returning_share": q}
    along = (2 / CELLS.size * np.sin(np.pi * np.arange(16) / 32)) ** 2
    squared = (along[:, None] + along).ravel()
    journeys, reaches = squared * values["journey"] ** 2, squared * values["reach"] ** 2
    factors = values["strength"] * (3 * journeys + e) / (journeys + 1 - q) / (1 + reaches)
    uneven = 1 + 1e-4 * np.random.default_rng(0).random(len(CELLS))
    assert feedback(MESH, values, uneven) == pytest.approx(factors.max(), rel=2e-3)


@pytest.mark.parametrize(("wanted", "forms"), [(0.9, False), (1.4, True)])
def test_a_hot_cell_grows_only_if_its_feedback_is_above_1(wanted, forms):
    strength = VALUES["strength"] * wanted / feedback(MESH, VALUES, HOT)
    assert strength < 1 / 3  # An even city would be stable.
    found = diagnostics.stability(MESH, VALUES | {"strength": strength}, HOT)
    assert found["forms_hotspots"] is forms


def estimate(stated=(), **changes):
    space = Space.of([], dict(stated), is_classic=False)
    count = len(space.parameters)
    point = space.moved(np.zeros(count), {"strength": 0.2, "returning_share": 0.7, "journey": 500})
    spreads = [1 if each.name == "giving_up_share" else 0.3 for each in space.parameters]
    other = space.moved(point, {"journey": 3000})
    posterior = Posterior(np.array([point, other]), np.array([0.7, 0.3]), np.diag(spreads) ** 2)
    determined = tuple(each < 1 for each in spreads)
    return Estimate(space, posterior, determined, (0.2, 0.1, 0.3), 50.0, 0.4, True, **changes)


def test_every_member_is_stable_in_its_hottest_cells_and_as_a_whole():
    found = estimate(kept_stable=partial(kept_stable, MESH, HOT))
    members = [*islice(found.members(10), 20), found.with_giving_up(0.9)]
    assert max(feedback(MESH, each, HOT) for each in members) == pytest.approx(MOST_FEEDBACK, 0.01)
    for each in members:
        assert each["strength"] * each["giving_up_share"] < 1 - each["returning_share"]
    shares = [each["giving_up_share"] for each in members[:10]]
    assert (min(shares), max(shares)) == pytest.approx((0.1, 0.9))


def test_nine_members_in_ten_lie_in_an_interval_that_spans_both_peaks():
    found = Estimate.from_json(**estimate().to_json())
    low, high = found.table()["journey"]["interval"]
    journeys = np.array([each["journey"] for each in islice(found.members(1000), 1000)])
    assert low < 500 < 3000 < high
    assert [(journeys < low).mean(), (journeys > high).mean()] == pytest.approx(
        [0.05] * 2, abs=0.02
    )


def test_a_stated_value_holds_in_every_member():
    found = estimate({"giving_up_share": 0.2, "journey": 1200.0})
    pairs = {(each["giving_up_share"], each["journey"]) for each in islice(found.members(5), 5)}
    assert pairs == {(0.2, 1200)}
    assert found.table()["journey"]["stated"]


def test_only_a_fitted_journey_of_over_3_km_is_doubted():
    usual = estimate()
    far = replace(usual.posterior, peaks=usual.posterior.peaks[::-1] * 1.1)
    assert doubts(usual) == doubts(estimate({"journey": 9000.0})) == []
    assert "3.3 km are longer than most burglars make" in doubts(replace(usual, posterior=far))[0]


def test_unconfirmed_contagion_serves_forecasts_alone():
    found = estimate(is_confirmed=False)
    assert found.values()["returning_share"] == pytest.approx(0.7)
    for values in (found.central(), next(found.members(3)), found.with_giving_up(0.9)):
        assert values["strength"] == values["returning_share"] == 0
    table = found.table()
    assert table["near_repeat_share"]["estimate"] == table["returning_share"]["estimate"] == 0
    assert not table["journey"]["determined"]
