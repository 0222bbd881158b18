"""Nodes that smoothing puts outside the city take the data of the land beside them."""

import json

import h5py
import numpy as np
import pytest
import rasterio
import shapely
from rasterio.features import rasterize

import hpccrime
from hpccrime.case.loading import as_toml
from hpccrime.fields.coefficients import samplers
from hpccrime.fields.inputs import read_inputs
from hpccrime.fields.shapes import Shapes
from hpccrime.fields.sources import read_term
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.covariates import read_covariates
from hpccrime.geometry.outline import read_outline
from hpccrime.settings.data_fields import DataTerm
from tests.support import carry_on, command, difference, shared, simulate, write_geojson

#: In degrees on the equator, where a degree is the same length both ways.
METRE = 1 / 111_000
_turns = np.linspace(0, 2 * np.pi, 400, endpoint=False)
_radii = METRE * (3000 + 200 * np.cos(25 * _turns))
#: A round town with 25 bays. No data cover the park on its eastern shore, or the one in its middle.
TOWN = shapely.Polygon(np.column_stack([_radii * np.cos(_turns), _radii * np.sin(_turns)]))
PARKS = shapely.box(2600 * METRE, -1, 1, 1) | shapely.Point(0, 0).buffer(500 * METRE)
#: The districts are drawn 10 m inside the town's outline, as another file might draw them.
NORTH, SOUTH = (TOWN.buffer(-10 * METRE) & shapely.box(-1, 0, 1, y) - PARKS for y in (1, -1))


@pytest.fixture
def terms(tmp_path):
    districts = write_geojson(
        tmp_path / "districts.geojson", [(NORTH, {"n": 2}), (SOUTH, {"n": 3})]
    )
    transform = rasterio.Affine(20 * METRE, 0, -0.03, 0, -20 * METRE, 0.03)
    image = rasterize([(NORTH, 2), (SOUTH, 3)], (340, 340), transform=transform, dtype="uint8")
    options = {"crs": "EPSG:4326", "transform": transform, "dtype": "uint8", "nodata": 0}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 340, 340, 1, **options) as raster:
        raster.write(image, 1)
    return {
        "polygons": {"kind": "polygons", "file": districts, "column": "n", "default": 1},
        "raster": {"kind": "raster", "file": str(tmp_path / "a.tif"), "default": 1},
    }


@pytest.fixture
def domain(tmp_path):
    return {"boundary": write_geojson(tmp_path / "town.geojson", [(TOWN, {})]), "size": "400 m"}


def town(domain, term, more=None):
    settings = {"domain": domain, "parameters.generation": {"terms": [term]}}
    return hpccrime.load_case("chicago", settings | (more or {}))


def at_nodes(case, read=lambda sampler: sampler.generation()):
    (sampler,) = samplers(case, inputs := read_inputs(case, 2**40))
    points = np.column_stack([sampler.nodes.x, sampler.nodes.y])
    return read(sampler), shapely.points(inputs.place.frame.to_degrees(points))


def assert_as_on_the_nearest_land(values, nodes, north, south, parks, blur):
    """Nodes within `blur` metres of the line between two values may have either."""
    areas = [TOWN & shapely.box(-1, 0, 1, y) - PARKS for y in (1, -1)] + [TOWN & PARKS]
    distances = shapely.distance(np.array(areas)[:, None], nodes)
    is_clear = np.diff(np.sort(distances, axis=0), axis=0)[0] > blur * METRE
    expected = np.array([north, south, parks])[distances.argmin(axis=0)]
    assert (is_clear & (distances.min(axis=0) > 0)).sum() > 10
    assert set(distances.argmin(axis=0)[is_clear]) == {0, 1, 2}
    assert values[is_clear] == pytest.approx(expected[is_clear])


@pytest.mark.parametrize("model", ["pde", "agents"])
@pytest.mark.parametrize(("kind", "blur"), [("polygons", 40), ("raster", 150)])
def test_a_node_off_the_shore_has_the_value_of_the_nearest_land(kind, blur, model, domain, terms):
    case = town(domain | {"refine": 2}, terms[kind], {"model": model})
    assert_as_on_the_nearest_land(*at_nodes(case), 2, 3, 1, blur)


@pytest.mark.parametrize("is_from_file", [False, True])
def test_terms_and_regions_reach_the_shore_of_any_mesh(
    is_from_file, domain, terms, hpccrime_says, tmp_path
):
    if is_from_file:
        path = tmp_path / "a.xdmf"
        for each in (path, path, path.with_suffix(".msh")):
            hpccrime_says("mesh", domain["boundary"], "--size=400 m", "--refine=2", "-o", each)
    domain = {"mesh": str(path)} if is_from_file else domain | {"refine": 2}
    region = {"file": terms["polygons"]["file"], "where": "n = 2"}
    plan = {"intervention": [{"kind": "deterrence", "strength": 1, "region": region}]}
    case = town(domain, terms["polygons"], plan)
    assert_as_on_the_nearest_land(*at_nodes(case, lambda each: each.region(0)), 1, 0, 0, 40)
    assert_as_on_the_nearest_land(*at_nodes(case), 2, 3, 1, 40)


def test_a_mesh_that_kept_no_outline_has_a_shore_of_half_a_cell(
    domain, terms, hpccrime_says, tmp_path
):
    hpccrime_says("mesh", domain["boundary"], "--size=400 m", "-o", tmp_path / "a.xdmf")
    frame = json.loads((path := tmp_path / "a.frame.json").read_text())
    path.write_text(json.dumps({key: frame[key] for key in frame if key != "outline"}))
    case = town({"mesh": str(tmp_path / "a.xdmf")}, terms["polygons"])
    values, nodes = at_nodes(case)
    assert (values[shapely.intersects(PARKS.buffer(-200 * METRE), nodes)] == 1).all()
    # A deep bay that smoothing filled is more than half a cell from the mesh's edge.
    assert (values[~shapely.intersects(PARKS, nodes)] == 1).mean() < 0.01


def test_a_covariate_is_not_thinned_in_the_cells_of_the_shore(domain, terms):
    case = town(domain, terms["polygons"], {"units.length": "1 m"})
    cells = Cells(*read_outline(case.domain, case.units), 400.0)
    (values,) = read_covariates([DataTerm(**terms["polygons"])], cells)
    x, y = cells.frame.to_degrees(cells.centres).T / METRE
    assert np.ptp(values[(y > 800) & (x < 1500)]) < 1e-12


def test_a_run_stored_without_a_shore_goes_on_with_the_fields_it_had(
    domain, terms, monkeypatch, tmp_path
):
    def case(end):
        return town(domain, terms["polygons"], {"time.end": end, "output.every": 0.1})

    def without_shore(term, shore):
        found, note = read_term(term, shore)
        return Shapes(found.shapes[-2:], found.values[-2:]), note

    with monkeypatch.context() as patch:
        patch.setattr("hpccrime.fields.sources.read_term", without_shore)
        whole = simulate(case(0.2), tmp_path / "whole")
        simulate(case(0.1), tmp_path / "half")
    assert difference(carry_on(tmp_path / "half", {"time.end": 0.2}), whole) == 0
    assert difference(simulate(case(0.2), tmp_path / "new"), whole) > 0.01


@pytest.mark.slow
def test_a_run_of_an_older_release_is_not_mixed_with_new_ones_in_silence(
    domain, terms, hpccrime_says, tmp_path
):
    case = town(domain, terms["polygons"], {"time.end": 0.1, "output.every": 0.1})
    (file := tmp_path / "case.toml").write_text(as_toml(case))
    sweep = ("sweep", file, "-o", tmp_path / "sweep", "--no-report", "--vary")
    hpccrime_says(*sweep, "seed=1")
    (old,) = (each.parent for each in (tmp_path / "sweep").glob("*/domain.h5"))
    new = simulate(case, tmp_path / "new").path
    assert "older release" not in hpccrime_says("compare", old, new)
    with h5py.File(old / "domain.h5", "r+") as stored:
        about = json.loads(stored.pop("about")[:].tobytes())
        del about["reaches_shore"]
        stored["about"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
    assert "older release" in hpccrime_says("compare", old, new)
    longer = hpccrime.load_case(file, {"time.end": 0.2})
    branch = simulate(longer, tmp_path / "branch", branch_from=old)
    assert "branch the baseline too" in (branch.path / "run.log").read_text("utf-8")
    assert "in a new directory" in command(*sweep, "seed=1,2")[-1]


@pytest.mark.parametrize("name", ["cincinnati", "minneapolis"])
@pytest.mark.parametrize("size", ["1 km", "250 m"])
def test_the_neighbourhoods_of_a_real_city_cover_all_its_nodes(name, size):
    path = str(shared(f"data/{name}_neighbourhoods.geojson"))
    values, _ = at_nodes(town({"boundary": path, "size": size}, {"kind": "polygons", "file": path}))
    assert (values == 1).all()
