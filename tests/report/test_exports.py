import csv
import json
import subprocess
import sys

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from PIL import Image
from PIL.ImageSequence import Iterator

from hpccrime.settings.values import BUNDLED
from tests.support import city, simulate, square, write_geojson

LONGITUDE, LATITUDE, CELL = -87.7, 41.93, 400
GLOBE = pyproj.Geod(ellps="WGS84")


@pytest.fixture(scope="module", params=["pde", "lattice"])
def one_hotspot(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    point = write_geojson(folder / "a.geojson", [(shapely.Point(LONGITUDE, LATITUDE), {})])
    term = {"kind": "distance", "file": point, "width": "800 m", "weight": 9}
    changes = {"initial.dynamic_attractiveness": {"base": 1, "terms": [term]}, "time.end": 0.04}
    return simulate(
        city(changes | {"domain.size": f"{CELL} m", "model": request.param}), folder / "run"
    )


def metres_off(longitude, latitude):
    return GLOBE.inv(longitude, latitude, LONGITUDE, LATITUDE)[2]


def test_a_raster_puts_the_hotspot_where_it_is(one_hotspot, tmp_path, hpccrime_says):
    hpccrime_says("export", one_hotspot.path, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        A = raster.read(1)
        place = raster.xy(*np.unravel_index(np.nanargmax(A), A.shape))
        to_degrees = pyproj.Transformer.from_crs(raster.crs, 4326, always_xy=True)
        assert np.isfinite(A).sum() * np.prod(raster.res) / 1e6 == pytest.approx(598.6, rel=0.01)
    assert metres_off(*to_degrees.transform(*place)) < CELL


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson"])
def test_a_layer_puts_the_hotspot_where_it_is(name, one_hotspot, tmp_path, hpccrime_says):
    hpccrime_says("export", one_hotspot.path, tmp_path / name)
    meta, _, shapes, _ = pyogrio.raw.read(tmp_path / name, layer="hotspots")
    (polygon,) = shapely.from_wkb(shapes)
    assert meta["crs"] == "EPSG:4326"
    assert metres_off(polygon.centroid.x, polygon.centroid.y) < CELL


def test_no_hotspots_give_an_empty_layer(spotted_city, tmp_path, hpccrime_says):
    hpccrime_says("export", spotted_city.path, tmp_path / "a.gpkg", "--time=0")
    assert pyogrio.read_info(tmp_path / "a.gpkg", layer="hotspots")["features"] == 0


def test_tables_keep_full_precision(spotted_city, tmp_path, hpccrime_says):
    for name in ("a.csv", "a.npz"):
        hpccrime_says("export", spotted_city.path, tmp_path / name, "--time=150 days")
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert table.dtype.names[:4] == ("x", "y", "A", "rho")
    with np.load(tmp_path / "a.npz") as arrays:
        assert str(arrays["date"]) == "2013-05-31"
        for stored in (table, arrays):
            assert np.array_equal(stored["A"], spotted_city.field("A", 10))


def test_districts_add_up_to_the_city_and_keep_their_names_as_text(
    spotted_city, tmp_path, hpccrime_says
):
    halves = [
        (shapely.box(-88, 41, -87, 41.85), {"name": "=SOUTH()"}),
        (shapely.box(-88, 41.85, -87, 43), {"name": "Nörth"}),
    ]
    districts = write_geojson(tmp_path / "halves.geojson", halves)
    for name in ("a.csv", "a.gpkg"):
        hpccrime_says("export", spotted_city.path, tmp_path / name, "--districts", districts)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8").splitlines()))
    assert [row["district"] for row in rows] == ["'=SOUTH()", "Nörth"]
    total = sum(float(row["burglaries"]) for row in rows)
    assert total == pytest.approx(spotted_city.summary["burglaries"])
    assert total == pytest.approx(20000 * 50 * 15 / 365.25, rel=0.02)
    assert pyogrio.read_info(tmp_path / "a.gpkg")["features"] == 2


def test_a_node_on_a_border_is_shared_among_its_districts(spotted_city, tmp_path, hpccrime_says):
    """Whole nodes would give these districts, of about five nodes each, errors of up to 40%."""
    wests = -87.74 + 0.012 * np.arange(8)
    boxes = [shapely.box(west, 41.8, west + 0.012, 41.81) for west in wests]
    rest = shapely.box(-88, 41, -87, 43) - shapely.union_all(boxes)
    file = write_geojson(tmp_path / "d.geojson", [(each, {}) for each in (*boxes, rest)])
    hpccrime_says("export", spotted_city.path, tmp_path / "a.csv", "--districts", file)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8").splitlines()))
    square_km = 0.012 * 111.32 * np.cos(np.radians(41.805)) * 0.01 * 111.07
    assert np.mean([abs(float(row["area_km2"]) / square_km - 1) for row in rows[:8]]) < 0.05


def test_pictures(spotted_city, tmp_path, hpccrime_says):
    for name, frames in (("a.png", 1), ("a.gif", len(spotted_city.times))):
        hpccrime_says("export", spotted_city.path, tmp_path / name)
        with Image.open(tmp_path / name) as picture:
            assert picture.n_frames == frames
            assert np.asarray(picture.convert("L")).std() > 30
    with Image.open(tmp_path / "a.gif") as animation:
        # Without the title, which differs between frames even if their maps do not.
        first, *_, last = (np.array(each.convert("L"))[100:] for each in Iterator(animation))
    assert np.abs(first.astype(int) - last).mean() > 2


def test_what_cannot_be_exported_is_refused(spotted_city, tmp_path, hpccrime_says):
    run, plain = spotted_city.path, simulate(square(), tmp_path / "square").path
    assert "nearest saved time is 5" in hpccrime_says(
        "export", run, tmp_path / "a.csv", "--time=6", code=2
    )
    assert ".csv" in hpccrime_says("export", run, tmp_path / "a.doc", code=2)
    assert "cannot be written" in hpccrime_says("export", run, tmp_path / "no/a.tif", code=2)
    assert "on the map" in hpccrime_says("export", plain, tmp_path / "a.tif", code=2)
    assert "no run" in hpccrime_says("export", BUNDLED, tmp_path / "a.csv", code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["square"]


#: In a process of its own, as in ParaView: VTK's libxml2 clashes with the one that other tests
#: load through dolfinx.fem.petsc.
READ_WITH_VTK = """
import json, sys
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

reader = vtkXdmfReader()
reader.SetFileName(sys.argv[1])
reader.UpdateTimeStep(0.5)
data = reader.GetOutputDataObject(0)
data = data.GetBlock(0) if data.IsA("vtkMultiBlockDataSet") else data
print(json.dumps([vtk_to_numpy(data.GetPointData().GetArray("A")).tolist(), data.GetPoint(27)]))
"""


@pytest.mark.parametrize(
    "changes", [{}, {"model": "agents"}, {"solver.degree": 2, "domain.cell": "triangle"}]
)
def test_vtk_reads_the_fields(changes, tmp_path):
    pytest.importorskip("vtkmodules")
    run = simulate(
        square(changes | {"domain.rectangle": [4, 2], "domain.cells": [20, 10]}), tmp_path
    )
    reading = [sys.executable, "-c", READ_WITH_VTK, tmp_path / "fields.xdmf"]
    values, point = json.loads(subprocess.check_output(reading))
    assert np.array_equal(values, run.field("A", 0.5))
    assert point[:2] == pytest.approx(run.points[27])
