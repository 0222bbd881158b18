import numpy as np
import pyproj
import pytest
import rasterio
import shapely

from hpccrime import InputError
from hpccrime.fields.coefficients import Sampler
from hpccrime.fields.inputs import read_inputs
from hpccrime.storage.results import Results
from tests.support import carry_on, city, difference, simulate, write_geojson

MERIDIAN = -87.68


def generation(tmp_path, term, model="pde", base=0):
    """At the nodes of a stored run, with their longitudes and latitudes."""
    changes = {"parameters.generation": {"base": base, "terms": [term]}, "model": model}
    run = Results(simulate(city(changes | {"time.end": 0.1}), tmp_path / "run").path)
    values = Sampler(run.case, run.inputs, run.nodes()).generation()
    return values, *run.place.frame.to_degrees(run.points).T


def road(tmp_path):
    lines = [shapely.LineString([(x, 41.5), (x, 42.2)]) for x in (MERIDIAN, -87.6)]
    path = write_geojson(tmp_path / "roads.geojson", zip(lines, [{"n": 1}, {"n": 2}], strict=True))
    return {"kind": "distance", "file": path, "where": "n = 1", "width": "2 km", "weight": 3}


@pytest.mark.parametrize("model", ["pde", "agents", "lattice"])
def test_distance_to_a_line_is_the_distance_on_the_globe(model, tmp_path):
    values, x, y = generation(tmp_path, road(tmp_path), model, base=1)
    metres = pyproj.Geod(ellps="WGS84").inv(x, y, np.full_like(x, MERIDIAN), y)[2]
    assert values == pytest.approx(1 + 3 * np.exp(-((metres / 2000) ** 2) / 2), abs=0.01)


def test_polygons_give_their_attribute(tmp_path):
    west, east = shapely.box(-88, 41, MERIDIAN, 43), shapely.box(MERIDIAN, 41, -87, 43)
    features = [(west, {"use": "Homes", "n": 2.5}), (east, {"use": "park", "n": None})]
    term = {"kind": "polygons", "file": write_geojson(tmp_path / "a.geojson", features)}
    for name, more in {
        "numbers": {"column": "N", "default": 0.5},
        "words": {"column": "use", "values": {"homes": 2.5, "park": 0.5}},
    }.items():
        values, x, _ = generation(tmp_path / name, term | more)
        clear = abs(x - MERIDIAN) > 1e-3
        assert values[clear].tolist() == np.where(x < MERIDIAN, 2.5, 0.5)[clear].tolist()
    with pytest.raises(InputError, match=r"parameters.generation.terms.0: .* is text"):
        generation(tmp_path, term | {"column": "use"})


def test_a_raster_is_placed_by_its_crs(tmp_path):
    transform = rasterio.Affine(0.002, 0, -88.2, 0, -0.002, 42.2)
    rows, columns = np.indices((400, 400)) + 0.5
    x, y = -88.2 + 0.002 * columns, 42.2 - 0.002 * rows
    options = {"crs": "EPSG:4326", "transform": transform, "dtype": "float64"}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 400, 400, 1, **options) as raster:
        raster.write((x + 88) + 2 * (y - 41), 1)
    values, x, y = generation(tmp_path, {"kind": "raster", "file": str(tmp_path / "a.tif")})
    assert values == pytest.approx((x + 88) + 2 * (y - 41), abs=2e-3)


def test_the_density_of_incidents_is_a_gaussian_of_mean_one(tmp_path):
    (tmp_path / "a.csv").write_text("lon,lat,victim\n-87.68,41.85,Private Name\n")
    term = {"kind": "incidents", "file": str(tmp_path / "a.csv"), "width": "1500 m"}
    values, x, y = generation(tmp_path, term)
    metres = pyproj.Geod(ellps="WGS84").inv(x, y, 0 * x - 87.68, 0 * y + 41.85)[2]
    peak = 598.6 / (2 * np.pi * 1.5**2)
    assert values == pytest.approx(peak * np.exp(-((metres / 1500) ** 2) / 2), abs=0.12 * peak)
    assert values.mean() == pytest.approx(1, rel=0.15)
    stored = [path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file()]
    assert not any(b"Private Name" in data for data in stored)


def test_a_run_keeps_its_data(tmp_path):
    changes = {"parameters.generation": {"base": 1, "terms": [road(tmp_path)]}}
    whole = simulate(city(changes), tmp_path / "whole")
    simulate(city(changes | {"time.end": 0.5}), tmp_path / "half")
    (tmp_path / "roads.geojson").unlink()
    assert difference(carry_on(tmp_path / "half", {"time.end": 1}), whole) == 0


def attribute(tmp_path, cells):
    strips = [shapely.box(-87.7 + k / 100, 41, -87.69 + k / 100, 43) for k in range(len(cells))]
    features = [(strip, {"n": cell}) for strip, cell in zip(strips, cells, strict=True)]
    path = write_geojson(tmp_path / "a.geojson", features)
    term = {"kind": "polygons", "file": path, "column": "n"}
    case = city({"domain.size": "3 km", "parameters.generation": {"terms": [term]}})
    # The pieces of the shore come before the file's own polygons.
    return next(iter(read_inputs(case, 2**40).data.values())).values[-len(cells) :].tolist()


def test_a_comma_in_an_attribute_means_what_its_column_shows(tmp_path):
    assert attribute(tmp_path, ["12,500", "1,250,000"]) == [12500, 1250000]
    assert attribute(tmp_path, ["12,500", "0,5"]) == [12.5, 0.5]
    assert attribute(tmp_path, [12.125, 1.375]) == [12.125, 1.375]
    assert attribute(tmp_path, [True, False]) == [1, 0]
    with pytest.raises(InputError, match=r"n in .*a\.geojson: .*12,500"):
        attribute(tmp_path, ["12,500", "7"])
