import gzip
import json
import shutil

import numpy as np
import pyarrow
import pyarrow.parquet
import pyproj
import pytest
import shapely

from hpccrime import InputError
from hpccrime.data.crs import reproject
from tests.data.gis_samples import (
    EAST,
    NAMES,
    TOWN,
    WEST,
    collection,
    covers,
    read,
    save,
    topology,
    written,
    zipped,
)


def shapefile_with_metadata(folder):
    save(folder / "a.shp")
    members = {f"data/{file.name}": file.read_bytes() for file in folder.iterdir()}
    extent = json.dumps({"title": "Town", "extent": TOWN.__geo_interface__})
    notes = {"metadata.json": '{"title": "Town"}', "b.json": extent, "c.json": "[1]", "d.csv": "a"}
    return zipped(folder / "a.zip", members | notes)


def geodatabase(folder):
    return save(folder / "a.gdb", driver="OpenFileGDB")


def zipped_geodatabase(folder):
    members = {f"a.gdb/{file.name}": file.read_bytes() for file in geodatabase(folder).iterdir()}
    return zipped(folder / "a.gdb.zip", members)


def parquet(folder, shapes, **described):
    geo = {"primary_column": "shape", "columns": {"shape": described}}
    table = pyarrow.table({"name": NAMES, "shape": shapes}, metadata={"geo": json.dumps(geo)})
    pyarrow.parquet.write_table(table, folder / "a.parquet")
    return folder / "a.parquet"


def projected_parquet(folder):
    shapes = shapely.transform([WEST, EAST], lambda xy: reproject(xy, 4326, 32633))
    crs = pyproj.CRS(32633).to_json_dict()
    return parquet(folder, shapely.to_wkb(shapes), encoding="WKB", crs=crs)


def geoarrow(folder):
    shapes = [[[{"x": x, "y": y} for x, y in each.exterior.coords]] for each in (WEST, EAST)]
    return parquet(folder, shapes, encoding="polygon")


def wkt_table(prefix=""):
    return f'name,centre,the_geom\nWest,POINT (1 1),"{prefix}{WEST}"\nEast,,"{prefix}{EAST}"\n'


def in_odd_folder(folder):
    save(folder / "a.shp")
    return shutil.copytree(folder, folder / "new!", ignore=lambda *_: ["new!"]) / "a.shp"


def with_lists(folder):
    text = collection().replace('"name"', '"v": [true, false], "w": [1, 2], "name"')
    return written(folder / "a.geojson", text)


FORMS = {
    "metadata": shapefile_with_metadata,
    "gdb": geodatabase,
    "gdb.zip": zipped_geodatabase,
    "geoparquet": projected_parquet,
    "geoarrow": geoarrow,
    "new!": in_odd_folder,
    "lists": with_lists,
    "a;b": lambda folder: save(folder / "a.gpkg").rename(folder / "a;b.gpkg"),
    "topojson": lambda folder: written(folder / "a.topojson", topology()),
    "gz": lambda folder: written(folder / "a.geojson.gz", gzip.compress(collection().encode())),
    "wkt": lambda folder: written(folder / "a.csv", wkt_table()),
    "ewkt.zip": lambda folder: zipped(folder / "a.zip", {"a.csv": wkt_table("SRID=4326;")}),
    "rings": lambda folder: save(folder / "a.gpkg", (WEST.boundary, EAST.boundary)),
    "sequence": lambda folder: save(folder / "a.geojsonl", driver="GeoJSONSeq"),
    "json-fg": lambda folder: save(folder / "a.json", driver="JSONFG"),
    "fgb": lambda folder: save(folder / "a.fgb"),
    "kmz": lambda folder: zipped(
        folder / "a.kmz", {"doc.kml": save(folder / "a.kml", driver="KML").read_bytes()}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_town_and_takes_a_filter(form, tmp_path):
    path = FORMS[form](tmp_path)
    assert covers(read(path)[0], TOWN)
    assert covers(read(path, where="name = 'East'")[0], EAST)
    with pytest.raises(InputError, match=r"(?i)not a valid filter .* the columns: .*name"):
        read(path, where="nmae = 1")


@pytest.mark.parametrize(
    "form",
    ["metadata", "topojson", "gdb.zip", "geoparquet", "rings", "lists", "wkt", "a;b", "new!"],
)
def test_every_form_meshes_as_the_geojson_does(form, hpccrime_says, tmp_path):
    def meshed(path):
        found = json.loads(hpccrime_says("mesh", path, "--size", "1 km", "--json"))
        return found["vertices"], found["area_km2"]

    found = meshed(FORMS[form](tmp_path))
    assert found == pytest.approx(meshed(written(tmp_path / "town.geojson", collection())))


@pytest.mark.slow
def test_a_shape_may_take_megabytes_of_one_cell(tmp_path):
    long = shapely.segmentize(EAST, 4e-7)
    path = written(tmp_path / "a.csv", f'the_geom,name\n"{long}",East\n"{WEST}",West\n')
    assert path.stat().st_size > 5e6
    assert read(path)[0].columns["name"].tolist() == ["East", "West"]


def test_a_table_compares_numbers_as_numbers(tmp_path):
    path = written(tmp_path / "a.csv", f"people;WKT\n900;{WEST}\n10000;{EAST}\n;{WEST}\n")
    assert covers(read(path, where="people > 2000")[0], EAST)


def test_a_shape_that_was_cut_short_is_refused(tmp_path):
    path = written(tmp_path / "a.csv", f'name,WKT\nWest,"{WEST}"\nEast,"{EAST.wkt[:30]}"\n')
    with pytest.raises(InputError, match=r"a\.csv: WKT in row 2 is no whole shape"):
        read(path)


def test_a_district_whose_shape_cannot_be_read_is_not_lost_in_silence(tmp_path):
    layer, said = read(written(tmp_path / "a.geojson", collection().replace("13.06", "null")))
    assert covers(layer, WEST)
    assert "1 feature(s) with no readable shape" in said


def sides(shape):
    corners = shapely.get_coordinates(shape)
    return list(shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1)))


def test_lines_that_close_are_an_area_with_its_holes(tmp_path):
    lake = shapely.box(13.03, 52.01, 13.04, 52.02)
    lines = [*sides(WEST), *sides(EAST), lake.boundary]
    layer, said = read(written(tmp_path / "a.geojson", collection(lines, "abcdefghi")))
    assert covers(layer, TOWN - lake)
    assert "the area that they enclose" in said


def test_an_island_is_not_taken_for_a_town_whose_outline_has_a_gap(tmp_path):
    lines = [*sides(WEST)[1:], shapely.box(13.1, 52, 13.11, 52.01).boundary]
    with pytest.raises(InputError, match="encloses nothing"):
        read(written(tmp_path / "a.geojson", collection(lines, "abcd")))


def without_code_page(folder, name, encoding):
    save(folder / "a.shp", names=(name, "East"), encoding=encoding)
    (folder / "a.cpg").unlink()
    return folder / "a.shp"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("강남구", "cp949"),
        ("PEÑALOLÉN", "cp1252"),
        ("SÉ", "cp1252"),
        ("Cœur", "cp1252"),
        ("Центральный административный округ", "cp1251"),
    ],
)
def test_a_filter_finds_its_word_in_any_code_page(name, encoding, tmp_path):
    layer, said = read(without_code_page(tmp_path, name, encoding), where=f"name = '{name}'")
    assert covers(layer, WEST)
    assert f"is read as {encoding}" in said
    assert read(save(tmp_path / "b.shp", names=(name, "East"), encoding=encoding))[1] == ""


def test_undeclared_unicode_is_no_guess(tmp_path):
    layer, said = read(without_code_page(tmp_path, "Süd", "UTF-8"))
    assert (layer.columns["name"][0], said) == ("Süd", "")


def test_a_refusal_names_the_guessed_encoding_that_may_be_its_cause(tmp_path):
    with pytest.raises(InputError, match=r"no feature .* is read as cp1252.* a\.cpg"):
        read(without_code_page(tmp_path, "Łódź", "cp1250"), where="name = 'Łódź'")


def test_what_is_assumed_is_said(tmp_path):
    assert "read as longitude and latitude" in read(written(tmp_path / "a.json", topology()))[1]
    path = written(tmp_path / "a.geojson", collection())
    assert read(path)[1] == ""
    assert 'layer = "roads" has no effect' in read(path, layer="roads")[1]


def test_a_layer_of_a_topology_is_picked_by_its_name(tmp_path):
    both = json.loads(topology())
    both["objects"]["east"] = both["objects"]["town"] | {
        "geometries": both["objects"]["town"]["geometries"][1:]
    }
    assert covers(read(written(tmp_path / "a.json", json.dumps(both)), layer="east")[0], EAST)
