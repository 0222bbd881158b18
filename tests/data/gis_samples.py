"""A town of two districts, saved in the ways that cities and tools save one."""

import json
import zipfile

import numpy as np
import pyogrio
import shapely

from hpccrime.data.gis import read_layer
from hpccrime.errors import holding
from hpccrime.settings.data_fields import LayerChoice

WEST, EAST = shapely.box(13, 52, 13.02, 52.04), shapely.box(13.02, 52, 13.06, 52.04)
TOWN = shapely.union(WEST, EAST)
NAMES = ("West", "East")


def save(path, shapes=(WEST, EAST), names=NAMES, **options):
    options = {"geometry_type": shapes[0].geom_type, "crs": "EPSG:4326"} | options
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [np.array(names, object)], ["name"], **options)
    return path


def collection(shapes=(WEST, EAST), names=NAMES, **more):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for shape, name in zip(shapes, names, strict=False)
    ]
    return json.dumps({"type": "FeatureCollection", **more, "features": features})


def topology(**more):
    arcs = [shapely.get_coordinates(shape).tolist() for shape in (WEST, EAST)]
    shapes = [
        {"type": "Polygon", "arcs": [[arc]], "properties": {"name": name}}
        for arc, name in enumerate(NAMES)
    ]
    objects = {"town": {"type": "GeometryCollection", "geometries": shapes}}
    return json.dumps({"type": "Topology", **more, "objects": objects, "arcs": arcs})


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(path, members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def read(path, **choice):
    """The layer, and all that was said of it."""
    with holding() as said:
        return read_layer(path, LayerChoice(**choice), kind="Polygon"), " ".join(said)


def covers(layer, area):
    found = shapely.union_all(layer.shapes_in("EPSG:4326"))
    return found.symmetric_difference(area).area < 1e-5 * area.area
