"""No GIS file runs code, writes, reads other files or reaches a server."""

import gzip
import json
import sqlite3
import struct
import subprocess
import sys
import time
import tracemalloc
import zipfile
import zlib
from contextlib import closing, suppress
from functools import partial
from itertools import product

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

from hpccrime import InputError
from hpccrime.data.crs import reproject
from hpccrime.fields.inputs import read_inputs
from hpccrime.geometry.domain import build_place
from tests.data.gis_samples import (
    EAST,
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
from tests.support import city, command, contents

# In a process of its own, because GDAL holds Python's lock while it waits.
SERVER = """
import http.server, sys
class Counter(http.server.BaseHTTPRequestHandler):
    def log_message(self, *_):
        with open(sys.argv[1], "a") as log:
            print(self.requestline, file=log)
server = http.server.HTTPServer(("127.0.0.1", 0), Counter)
print(server.server_port, flush=True)
server.serve_forever()
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "requests"
    with subprocess.Popen([sys.executable, "-c", SERVER, log], stdout=subprocess.PIPE) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}", log
        finally:
            process.kill()


@pytest.fixture
def url(server, tmp_path, monkeypatch):
    """An address on the loopback. The test fails if anything asks for it."""
    address, log = server
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    log.write_text("")
    yield f"{address}/{tmp_path.name}"
    assert log.read_text() == ""


def vrt(source):
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
    return f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"


def pipeline(url):
    line = f"gdal vector pipeline ! read /vsicurl/{url}/a.gpkg"
    return json.dumps({"type": "gdal_streamed_alg", "command_line": line})


def gml(url):
    schema = f"{url}?SERVICE=WFS&amp;VERSION=1.0.0&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a"
    return (
        '<wfs:FeatureCollection xmlns:wfs="urn:wfs" xmlns:gml="urn:opengis.net/gml" '
        f'xmlns:xsi="urn:xsi" xsi:schemaLocation="urn:a {schema}"></wfs:FeatureCollection>'
    )


DISGUISED = {
    "vrt": lambda url: vrt(f"/vsicurl/{url}/a.gpkg"),
    "wfs": lambda url: f"<OGRWFSDataSource><URL>{url}</URL></OGRWFSDataSource>",
    "gdalg": pipeline,
    "gml": gml,
}


@pytest.mark.parametrize("suffix", [".geojson", ".json", ".kml", ".gpkg", ".shp", ".fgb", ".zip"])
@pytest.mark.parametrize("kind", DISGUISED)
def test_another_drivers_file_is_refused_under_any_name(kind, suffix, url, tmp_path):
    path, text = tmp_path / f"a{suffix}", DISGUISED[kind](url)
    zipped(path, {"a.geojson": text}) if suffix == ".zip" else written(path, text)
    with pytest.raises(InputError, match="cannot be read as a GIS file"):
        read(path)


def test_a_file_cannot_stand_for_another_on_the_disk(tmp_path):
    with pytest.raises(InputError, match="cannot be read as a GIS file"):
        read(written(tmp_path / "b.geojson", vrt(save(tmp_path / "a.gpkg"))))


def test_another_drivers_words_in_a_true_file_mean_nothing(url, tmp_path):
    text = json.loads(collection()) | json.loads(pipeline(url))
    text = {"type": text["type"], "command_line": text["command_line"], "features": []}
    with pytest.raises(InputError):
        read(written(tmp_path / "a.json", json.dumps(text)))
    kml = save(tmp_path / "a.kml", driver="KML").read_text()
    link = f"<NetworkLink><Link><href>{url}/b.kml</href></Link></NetworkLink>"
    kml = kml.replace("<kml", f"<!-- {gml(url)} --><kml").replace("<Folder>", f"{link}<Folder>")
    layer, said = read(written(tmp_path / "a.kml", kml))
    assert covers(layer, TOWN)
    assert "NetworkLink" in said


KEYS = ['"crs"', '"CRS"', r'"\u0063r\u0073"', r'"crs\u0000"']


# Only the reader of TopoJSON takes single quotes and comments.
@pytest.mark.parametrize(
    ("form", "key"),
    [*product([collection], KEYS), *product([topology], [*KEYS, "'crs'", '"crs" /**/'])],
)
def test_a_linked_crs_is_not_fetched(form, key, url, tmp_path):
    text = form(crs={"type": "link", "properties": {"href": url}}).replace('"crs"', key)
    layer, said = read(written(tmp_path / "a.json", text))
    assert covers(layer, TOWN)
    assert "not followed" in said


def named_in_prj(folder, name):
    save(folder / "a.shp")
    return written(folder / "a.prj", name).with_suffix(".shp")


def named_in_package(folder, name):
    with closing(sqlite3.connect(path := save(folder / "a.gpkg"))) as database, database:
        database.execute(
            "UPDATE gpkg_spatial_ref_sys SET organization = '', definition = ?", [name]
        )
    return path


def named_in_json(
    form, key="crs", wrap=lambda name: {"type": "name", "properties": {"name": name}}
):
    return lambda folder, name: written(folder / "a.json", form(**{key: wrap(name)}))


NAMED = {
    "prj": named_in_prj,
    "gpkg": named_in_package,
    "geojson": named_in_json(collection),
    "topojson": named_in_json(topology),
    "json-fg": named_in_json(collection, "coordRefSys", str),
    "esri": named_in_json(
        partial(collection, geometryType="esriGeometryPolygon"),
        "spatialReference",
        lambda name: {"wkt": name},
    ),
}


@pytest.mark.parametrize("form", NAMED)
@pytest.mark.parametrize("name", ["{}", "/vsicurl/{}"])
def test_an_address_as_the_name_of_a_crs_is_not_fetched(form, name, url, tmp_path):
    with suppress(InputError):
        read(NAMED[form](tmp_path, name.format(url)))


@pytest.mark.parametrize("name", ["crs", "the 'crs' of it", '{"crs": {}}', "CRS's yard"])
def test_an_attribute_that_speaks_of_a_crs_is_no_link(name, tmp_path):
    layer, said = read(written(tmp_path / "a.geojson", collection(names=[name])))
    assert (layer.columns["name"][0], said) == (name, "")


def test_a_link_on_a_single_shape_is_not_fetched(url, tmp_path):
    link = json.dumps({"type": "URL", "properties": {"url": url}})
    text = collection().replace('"coordinates"', f'"crs": {link}, "coordinates"')
    assert covers(read(written(tmp_path / "a.geojson", text))[0], TOWN)


def test_a_link_counts_only_if_it_names_its_code(url, tmp_path):
    shapes = shapely.transform([WEST, EAST], lambda xy: reproject(xy, 4326, 32633))

    def linked(href):
        crs = {"type": "link", "properties": {"href": href}}
        return written(tmp_path / "a.geojson", collection(shapes, crs=crs))

    assert covers(read(linked(f"{url}/ref/epsg/32633/proj4/"))[0], TOWN)
    with pytest.raises(InputError, match="has no coordinate system"):
        read(linked(f"{url}/42"))


def test_one_page_of_a_servers_answer_is_named_as_such(tmp_path):
    page = {
        "geometryType": "esriGeometryPolygon",
        "spatialReference": {"wkid": 4326},
        "exceededTransferLimit": True,
        "fields": [{"name": "a", "type": "esriFieldTypeInteger"}],
        "features": [{"attributes": {"a": 1}, "geometry": {"rings": [[*WEST.exterior.coords]]}}],
    }
    layer, said = read(written(tmp_path / "a.json", json.dumps(page)))
    assert covers(layer, WEST)
    assert "only one page" in said


def test_a_path_is_never_an_address(url, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / f"/vsicurl/{url}/a.gpkg")


def package_with_view(folder, query, table=None):
    """Its layer "view" takes its names from the query."""
    with closing(sqlite3.connect(path := save(folder / "a.gpkg"))) as database, database:
        database.executescript(f"""
            CREATE VIEW view AS SELECT fid, geom, ({query}) AS name FROM a;
            INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id)
                VALUES ('view', 'features', 'view', 4326);
            INSERT INTO gpkg_geometry_columns VALUES ('view', 'geom', 'POLYGON', 4326, 0, 0);
            PRAGMA writable_schema = ON;
        """)
        if table:
            database.execute("INSERT INTO sqlite_master VALUES ('table', 't', 't', 0, ?)", [table])
    return path


def test_a_geopackage_reads_no_other_file(tmp_path):
    private = written(tmp_path / "private.csv", "word\nconfidential\n")
    table = f"CREATE VIRTUAL TABLE t USING VirtualText('{private}', 'UTF-8', 1, POINT, NONE, ',')"
    path = package_with_view(tmp_path, "SELECT word FROM t", table)
    before = contents(tmp_path)
    with suppress(InputError):
        assert "confidential" not in read(path, layer="view")[0].columns["name"]
    with pytest.raises(InputError, match="not a valid filter"):
        read(path, layer="a", where="(SELECT word FROM t) LIKE 'conf%'")
    layer, said = read(path, layer="a")
    assert covers(layer, TOWN)
    assert "left out: view, t" in said
    assert contents(tmp_path) == before


def test_plain_views_and_functions_of_shapes_still_work(tmp_path):
    path = package_with_view(tmp_path, "upper(name)")
    assert covers(read(path, layer="view", where="name = 'EAST'")[0], EAST)
    assert covers(read(path, layer="a", where="ST_MinX(geom) > 13.01")[0], EAST)


def test_a_filter_writes_nothing_even_where_spatialite_may(tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIALITE_SECURITY", "relaxed")
    with suppress(InputError):
        read(save(tmp_path / "a.gpkg"), where=f"BlobToFile(geom, '{tmp_path}/written')")
    assert not (tmp_path / "written").exists()


def test_a_geopackage_that_is_open_elsewhere_is_read_as_it_stands(tmp_path):
    with closing(sqlite3.connect(path := save(tmp_path / "a.gpkg"))) as database:
        database.executescript("PRAGMA journal_mode = WAL; DELETE FROM a WHERE name = 'West'")
        assert covers(read(path)[0], EAST)


def raster(path, values=None, **options):
    placed = {"crs": "EPSG:4326", "transform": rasterio.Affine(5e-4, 0, -88, 0, -5e-4, 42.1)}
    with rasterio.open(
        path, "w", "GTiff", 1000, 1000, 1, dtype="uint8", **placed | options
    ) as file:
        file.write(np.full((1000, 1000), 7, "uint8") if values is None else values, 1)
    return path


@pytest.fixture(scope="module")
def values_of():
    place = build_place(city({"domain.size": "2 km"}), 2**40)

    def values(path):
        term = {"kind": "raster", "file": str(path), "default": 1}
        inputs = read_inputs(city({"parameters.generation": {"terms": [term]}}), 2**40, place)
        return next(iter(inputs.data.values())).values

    return values


@pytest.mark.parametrize("ending", [".ovr", ".msk", ".aux.xml", "tag"])
def test_a_raster_follows_no_side_car_to_a_server(ending, url, values_of, tmp_path):
    path, remote = raster(tmp_path / "a.tif"), f"/vsicurl/{url}/b.tif"
    size = 500 if ending == ".ovr" else 1000
    text = (
        f'<VRTDataset rasterXSize="{size}" rasterYSize="{size}"><Metadata>'
        '<MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        '<VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
        f"<SourceFilename>{remote}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    if ending == ".aux.xml":
        item = f'<MDI key="OVERVIEW_FILE">{remote}</MDI>'
        text = f'<PAMDataset><Metadata domain="OVERVIEWS">{item}</Metadata></PAMDataset>'
    if ending == "tag":
        with rasterio.open(path, "r+") as file:
            file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=remote)
    else:
        written(tmp_path / f"a.tif{ending}", text)
    assert values_of(path).max() == pytest.approx(7)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_true_mask_names_no_overviews_on_a_server(url, values_of, tmp_path):
    with rasterio.open(raster(tmp_path / "a.tif.msk"), "r+") as file:
        file.update_tags(INTERNAL_MASK_FLAGS_1="2")
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{url}/b.tif")
    assert values_of(raster(tmp_path / "a.tif")).max() == pytest.approx(7)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_side_cars_still_place_scale_and_mask_a_raster(values_of, tmp_path):
    path = raster(tmp_path / "a.tif", crs=None, transform=None)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
        file.write_mask(np.indices((1000, 1000))[0] < 500)
    written(tmp_path / "a.tfw", "0.0005\n0\n0\n-0.0005\n-88\n42.1\n")
    band = '<PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand>'
    written(tmp_path / "a.tif.aux.xml", f"<PAMDataset><SRS>EPSG:4326</SRS>{band}</PAMDataset>")
    values = values_of(path)
    middle = values.shape[1] // 2
    assert (values[2, middle], values[-3, middle]) == pytest.approx((1, 14))


def test_no_grid_is_fetched_even_if_proj_may(url, tmp_path):
    crs = f"+proj=longlat +ellps=WGS84 +nadgrids=@{url}/grid.tif,@null"
    term = f'kind = "raster"\nfile = "{raster(tmp_path / "a.tif")}"\ncrs = "{crs}"'
    town = written(tmp_path / "a.json", collection([shapely.box(-87.8, 41.8, -87.7, 41.9)]))
    case = (
        f'[domain]\nboundary = "{town}"\nsize = "2 km"\ncrs = "{crs}"\n'
        f"[parameters]\neta = 0.1\n[[parameters.generation.terms]]\n{term}\n[time]\nend = 1"
    )
    online = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": url, "no_proxy": "127.0.0.1"}
    online["PROJ_USER_WRITABLE_DIRECTORY"] = str(tmp_path)
    command("check", written(tmp_path / "a.toml", case), env=online)


def test_the_hosts_choice_of_network_is_put_back():
    before = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(True)
    try:
        reproject(np.zeros((1, 2)), 4326, 3857)
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(before)


def test_a_files_own_crs_names_no_other_file(tmp_path):
    crs = pyproj.CRS(f"+proj=longlat +ellps=GRS80 +nadgrids={tmp_path}/private")
    path = save(tmp_path / "a.fgb", crs=crs.to_wkt())
    with pytest.raises(InputError, match=r"a\.fgb: its coordinate system names another file"):
        read(path)
    assert covers(read(path, crs="EPSG:4326")[0], TOWN)


def bomb(path, declared):
    """A zip whose one member unpacks to 3 GB of spaces."""
    packer = zlib.compressobj(wbits=-15)
    block = packer.compress(b" " * 2**24) + packer.flush(zlib.Z_FULL_FLUSH)
    data = bytearray(zipped(path, {"a.geojson": block * 192}, zipfile.ZIP_STORED).read_bytes())
    for header in (4, data.rindex(b"PK\1\2") + 6):
        struct.pack_into("<H", data, header + 4, zipfile.ZIP_DEFLATED)
        struct.pack_into("<I", data, header + 18, declared)
    return written(path, bytes(data))


BOMBS = {
    "a.kmz": (lambda path: bomb(path, 3 * 2**30), "unpacks to more than 2 GB"),
    "lying.zip": (lambda path: bomb(path, 1000), "damaged archive"),
    "nested.zip": (
        lambda path: zipped(path, {"b.zip": bomb(path, 3 * 2**30).read_bytes()}),
        "holds another archive",
    ),
    "bzip2.zip": (lambda path: zipped(path, {"a.json": "{}"}, zipfile.ZIP_BZIP2), "compression"),
    "a.geojson.gz": (
        lambda path: written(path, gzip.compress(b" " * 2**24) * 192),
        "unpacks to more than 2 GB",
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * name.endswith(".gz")) for name in BOMBS]
)
def test_an_archive_past_the_limit_is_refused_quickly_and_in_little_memory(name, tmp_path):
    make, reason = BOMBS[name]
    path, began = make(tmp_path / name), time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{name}: .*{reason}"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert time.process_time() - began < 15
