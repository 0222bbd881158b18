import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from hpccrime import InputError, load_case
from hpccrime.data.crs import reproject
from hpccrime.data.gis import read_layer
from hpccrime.settings.data_fields import LayerChoice
from hpccrime.workflows.checking import make_mesh
from tests.support import city, difference, shared, simulate, write_geojson

UTM = "EPSG:32633"
WEST, SOUTH = 500_000, 5_800_000
#: Two districts of 3 by 4 km with a sliver between them, a lake of 1 km², and an island of 1 km².
TOWN = [
    shapely.box(0, 0, 3000, 4000).difference(shapely.box(1000, 1000, 2000, 2000)),
    shapely.box(3002, 0, 6000, 4000),
    shapely.box(7000, 0, 8000, 1000),
]


def save_town(path, crs, declared=True):
    shapes = shapely.transform(TOWN, lambda xy: reproject(np.add(xy, [WEST, SOUTH]), UTM, crs))
    names = np.array(["Süd", "Ost", "Insel"], object)
    options = {"geometry_type": "Polygon", "crs": crs, "driver": {".kml": "KML"}.get(path.suffix)}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [names], ["name"], **options)
    if not declared:
        path.with_suffix(".prj").unlink()
    return path


def meshed(path, out=None, **domain):
    domain = {"boundary": str(path), "size": "200 m"} | domain
    return make_mesh(load_case("chicago", {"domain": domain}), out)


@pytest.mark.parametrize(
    ("name", "crs"),
    [("a.shp", UTM), ("a.gpkg", "EPSG:3857"), ("a.geojson", "EPSG:4326"), ("a.kml", "EPSG:4326")],
)
def test_slivers_go_and_lakes_and_islands_stay(name, crs, tmp_path):
    found = meshed(save_town(tmp_path / name, crs))
    assert found["area_km2"] == pytest.approx(24, rel=0.01)
    assert found["parts"] == 2
    assert found["min_angle"] > 25


def test_where_picks_districts(tmp_path):
    path = save_town(tmp_path / "a.gpkg", UTM)
    assert meshed(path, where="name = 'Süd'")["area_km2"] == pytest.approx(11, rel=0.01)
    with pytest.raises(InputError, match="no feature"):
        meshed(path, where="name = 'Nord'")
    with pytest.raises(InputError, match="with the columns: name"):
        meshed(path, where="nmae = 1")


def test_a_file_without_a_crs_must_be_plainly_in_degrees(tmp_path):
    in_metres = save_town(tmp_path / "metres.shp", UTM, declared=False)
    with pytest.raises(InputError, match=r"metres\.shp has no coordinate system"):
        meshed(in_metres)
    in_degrees = save_town(tmp_path / "degrees.shp", "EPSG:4326", declared=False)
    assert meshed(in_degrees)["area_km2"] == pytest.approx(
        meshed(in_metres, crs=UTM)["area_km2"], 1e-3
    )


def test_a_crossed_ring_is_repaired(tmp_path):
    corners = [(13, 52), (13.1, 52.05), (13.1, 52), (13, 52.05)]
    path = write_geojson(tmp_path / "bow.geojson", [(shapely.Polygon(corners), {})])
    half = shapely.Polygon([(13, 52), (13.05, 52.025), (13, 52.05)])
    expected = 2 * abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(half)[0]) / 1e6
    assert meshed(path, size="100 m")["area_km2"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("name", ["a.zip", "a.shp", "a.gpkg", "a.geojson", "a.kml", "a.txt"])
def test_a_broken_file_is_named(name, tmp_path):
    (tmp_path / name).write_text("not a map")
    with pytest.raises(InputError, match=f"domain.boundary: .*{name} cannot be read"):
        meshed(tmp_path / name)


@pytest.mark.parametrize("name", ["city.msh", "city.xdmf"])
def test_a_saved_mesh_gives_the_run_of_its_boundary(name, tmp_path):
    make_mesh(case := city({"time.end": 0.1}), tmp_path / name)
    from_file = load_case(case, {"domain": {"mesh": str(tmp_path / name)}})
    first, second = simulate(case, tmp_path / "a"), simulate(from_file, tmp_path / "b")
    assert difference(first, second) < 1e-8
    assert second.summary["metres_per_unit"] == first.summary["metres_per_unit"]


def test_refining_keeps_the_area_and_the_angles():
    coarse, fine = (make_mesh(city({"domain.refine": times}), None) for times in (0, 2))
    assert fine["cells"] == 16 * coarse["cells"]
    for key in ("area_km2", "min_angle", "parts"):
        assert fine[key] == pytest.approx(coarse[key])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("chicago_city_limits.zip", 598.1),
        ("chicago_community_areas.geojson", 598.1),
        ("houston.shp", 1549.8),
        ("new_york_boroughs.zip", 783.2),
        ("berlin_districts.kml", 891.1),
    ],
)
def test_a_real_city_meshes_and_runs(name, area, tmp_path, hpccrime_says):
    path, mesh = shared(f"data/{name}"), tmp_path / "city.xdmf"
    found = json.loads(hpccrime_says("mesh", path, "-o", mesh, "--size", "250 m", "--json"))
    assert found["area_km2"] == pytest.approx(area, rel=0.02)
    assert found["min_angle"] > 15
    run = simulate(city({"domain": {"mesh": str(mesh)}}), tmp_path / "run")
    assert (run.summary["status"], run.summary["vertices"]) == ("finished", found["vertices"])


@pytest.mark.parametrize("name", ["new!/a.gpkg", "a;b.geojson"])
def test_an_export_goes_to_the_very_path_that_was_given(name, hpccrime_says, tmp_path):
    run = simulate(city({"domain.size": "3 km", "time.end": 0.1}), tmp_path / "run")
    districts = tmp_path / "districts.csv"
    districts.write_text(f'name,WKT\nAll,"{shapely.box(-88, 41.5, -87.4, 42.1)}"\n')
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    hpccrime_says("export", run.path, path, "--districts", districts)
    assert read_layer(path, LayerChoice()).columns["district"].tolist() == ["All"]
