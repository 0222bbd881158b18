"""Every GeoJSON file that is written follows RFC 7946."""

import datetime
import json

import numpy as np
import pytest
import shapely

from hpccrime.fitting.cells import Cells
from hpccrime.fitting.directory import FitDirectory
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.outline import read_outline
from hpccrime.report.exports.forecasts import Forecast, write_forecast
from hpccrime.report.places import Places
from hpccrime.storage.gis_outputs import write_areas
from tests.support import city, simulate, square, write_geojson

LATITUDE = -16.8


def conforming(path, *, is_rounded=True):
    """Check a file against the RFC's rules, and return its shapes and their properties."""
    found = json.loads(path.read_bytes().decode("utf-8"), parse_constant=pytest.fail)
    assert found["type"] == "FeatureCollection"
    assert "crs" not in found
    geometries = [each["geometry"] for each in found["features"]]
    for polygon in (part for each in geometries if each for part in each["coordinates"]):
        assert [shapely.LinearRing(ring).is_ccw for ring in polygon] == [True] + [False] * (
            len(polygon) - 1
        )
        for ring in map(np.array, polygon):
            assert len(ring) >= 4
            assert (ring[0] == ring[-1]).all()
            assert (np.abs(ring) <= (180, 90)).all()
            assert np.ptp(ring[:, 0]) < 180
            assert (ring.round(7) == ring).all() or not is_rounded
    shapes = [each and shapely.geometry.shape(each) for each in geometries]
    return shapes, [each["properties"] for each in found["features"]]


def in_town(shape, longitude):
    """Move a shape from around (0, 0), and wrap its longitudes, so it may jump from 180 to −180."""
    return shapely.transform(
        shape,
        lambda xy: np.column_stack([(xy[:, 0] + longitude + 180) % 360 - 180, xy[:, 1] + LATITUDE]),
    )


@pytest.fixture(scope="module", params=[10, 180])
def town(request, tmp_path_factory):
    """A run with one hotspot, in a town with a lake. The longitude is that of its middle."""
    folder, longitude = tmp_path_factory.mktemp("town"), request.param
    land = shapely.box(-0.03, -0.03, 0.03, 0.03) - shapely.box(-0.01, 0.015, 0.01, 0.025)
    boundary = write_geojson(
        folder / "town.geojson", [(in_town(land, longitude), {"name": "Nörth"})]
    )
    point = write_geojson(folder / "a.geojson", [(shapely.Point(longitude, LATITUDE), {})])
    term = {"kind": "distance", "file": point, "width": "400 m", "weight": 9}
    changes = {"domain.boundary": boundary, "domain.size": "250 m", "time.end": 0.02}
    case = city(changes | {"initial.dynamic_attractiveness": {"base": 1, "terms": [term]}})
    return simulate(case, folder / "run"), case, land.area, 1 + (longitude == 180)


def test_hotspots_and_districts(town, tmp_path, hpccrime_says):
    run, case, area, parts = town
    hpccrime_says("export", run.path, path := tmp_path / "a.geojson")
    (hotspot,), _ = conforming(path)
    assert len(hotspot.geoms) == parts
    hpccrime_says("export", run.path, path, "--districts", case.domain.boundary)
    (district,), (values,) = conforming(path)
    assert (district.area, values["district"]) == (pytest.approx(area), "Nörth")


def test_a_forecast_and_the_boundary_of_a_fit(town, tmp_path):
    _, case, area, parts = town
    cells = Cells(*read_outline(case.domain, case.units), 5.0)
    table, day = {"expected": np.ones(len(cells))}, datetime.date(2020, 1, 1)
    write_forecast(
        Forecast("", day, 1, cells, table, {}, None, Places()), path := tmp_path / "a.geojson"
    )
    boxes, _ = conforming(path)
    assert shapely.area(boxes) == pytest.approx(boxes[0].area, rel=0.01)
    FitDirectory(tmp_path).write_maps(cells, table["expected"], np.empty((0, len(cells))), {})
    (boundary,), _ = conforming(path := tmp_path / "boundary.geojson", is_rounded=False)
    assert (boundary.area, len(boundary.geoms)) == (pytest.approx(area), parts)
    again = city({"domain.boundary": str(path)})
    assert read_outline(again.domain, again.units)[0].area == pytest.approx(cells.area.area, 1e-3)


def test_a_boundary_is_read_back_with_the_same_cells(tmp_path):
    frame = Frame("+proj=laea +lat_0=50 +lon_0=10 +datum=WGS84 +units=m", (0.0, 0.0), 1.0)
    cells = Cells(shapely.Point(0, 0).buffer(2000), frame, 62.5)
    FitDirectory(tmp_path).write_maps(cells, cells.areas, np.empty((0, len(cells))), {})
    case = city({"domain.boundary": str(tmp_path / "boundary.geojson"), "units.length": "1 m"})
    assert Cells(*read_outline(case.domain, case.units), 62.5).grid.shape == (64, 64)


def test_empty_shapes_and_values_that_are_no_numbers(tmp_path):
    shapes = np.array([shapely.Polygon(), shapely.box(0, 0, 1, 1), shapely.box(270, 0, 271, 1)])
    write_areas(path := tmp_path / "a.geojson", "a", shapes, {"n": np.array([1, np.nan, np.inf])})
    shapes, values = conforming(path)
    assert (shapes[0], shapes[2].bounds) == (None, (-90, 0, -89, 1))
    assert [each.get("n") for each in values] == [1, None, None]


def test_a_run_that_is_not_on_the_map_gives_no_geojson(tmp_path, hpccrime_says):
    run = simulate(square({"time.end": 0.02}), tmp_path / "run")
    assert "on the map" in hpccrime_says("export", run.path, tmp_path / "a.geojson", code=2)
    assert not (tmp_path / "a.geojson").exists()
