"""A run in xarray, GeoPandas and matplotlib."""

import inspect
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import hpccrime
from tests.support import city, simulate, square

DATED = {"units.time": "10 days", "units.start": "2013-01-01"}


@pytest.fixture(scope="module", params=["pde", "agents"])
def run(request, tmp_path_factory):
    return simulate(city(DATED | {"model": request.param}), tmp_path_factory.mktemp("run"))


def test_as_a_dataset(run):
    pytest.importorskip("xarray")
    fields = run.to_xarray()
    assert np.array_equal(fields.rho.sel(time=run.times[1]), run.field("rho", 0.5))
    assert float(fields.A[-1].weighted(fields.area).mean()) == pytest.approx(
        run.summary["A"]["mean"]
    )
    days = (fields.date.values - np.datetime64("2013-01-01")) / np.timedelta64(1, "D")
    assert days == pytest.approx(10 * run.times, abs=1e-4)
    assert run.to_xarray(0.5).sizes == {"time": 1, "node": len(run.points)}


def test_as_a_geodataframe(run):
    pytest.importorskip("geopandas")
    nodes = run.to_geodataframe(0.5)
    assert np.array_equal(nodes["A"], run.field("A", 0.5))
    assert nodes.crs == "EPSG:4326"
    assert nodes.total_bounds[1:] == pytest.approx([41.64, -87.52, 42.02], abs=0.02)


def test_a_rectangle_has_no_place_on_the_map(tmp_path):
    pytest.importorskip("geopandas")
    nodes = simulate(square(), tmp_path).to_geodataframe()
    assert (nodes.crs, nodes.total_bounds.tolist()) == (None, [0, 0, 4, 4])


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(hpccrime.InputError, match=r"\[data\] extra"):
        run.to_xarray()


def test_a_plot_shows_the_field_at_that_time(run):
    axes = run.plot("rho", 0.5, ax=Figure().subplots())
    mean = np.average(run.field("rho", 0.5), weights=run.weights)
    assert axes.images[0].get_array().mean() == pytest.approx(mean, rel=0.01)
    with pytest.raises(hpccrime.InputError, match="Did you mean rho"):
        run.plot("rh")


def test_all_that_is_public_explains_its_arguments_with_an_example():
    public = [getattr(hpccrime, name) for name in hpccrime.__all__]
    for kind in (hpccrime.Run, hpccrime.Simulation):
        public += [f for name, f in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"]
    exempt = (hpccrime.Case, hpccrime.HpccrimeError, hpccrime.InputError, hpccrime.RunFailed)
    for each in (each for each in public if callable(each) and each not in exempt):
        arguments = [name for name in inspect.signature(each).parameters if name != "self"]
        wanted = [f"{name}:" for name in arguments] + ["Example:"] * bool(arguments)
        assert [word for word in wanted if word not in each.__doc__] == [], each
