"""Reading a layer of a GIS file, whatever its format and coordinate system."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely

from hpccrime.arrays import Array
from hpccrime.case.data_schema import LayerChoice
from hpccrime.case.text import decode, require_file
from hpccrime.errors import InputError, one_line, suggestion
from hpccrime.geometry.frame import reproject

_FORMATS = (".shp", ".geojson", ".json", ".gpkg", ".kml", ".fgb")
_ARCHIVES = (".zip", ".kmz")
SUFFIXES = _FORMATS + _ARCHIVES
_GDAL_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError)
_CITY_DEGREES = 5.0


@dataclass(frozen=True)
class Layer:
    """Shapely geometries in `crs`, and their attributes by column name."""

    shapes: Array
    columns: dict[str, Array]
    crs: pyproj.CRS

    def shapes_in(self, crs: object) -> Array:
        shapes: Array = shapely.transform(self.shapes, lambda xy: reproject(xy, self.crs, crs))
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise InputError(
                f"its coordinates do not fit {self.crs.name}. Set crs to the right one."
            )
        return shapes


def parse_crs(text: object) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'crs "{one_line(text, 60)}" is not a known coordinate system. '
            'Give a code such as "EPSG:3435".'
        ) from None


def read_layer(
    path: Path, choice: LayerChoice, *, kind: str | None = None, keep_empty: bool = False
) -> Layer:
    """The features of one layer. `kind` ("Polygon", "Point") picks among several layers."""
    require_file(path)
    layer, where, crs = choice.layer, choice.where, choice.crs
    with _reading(path):
        parts = [
            _features(source, name, where, path) for source, name in _choose(path, layer, kind)
        ]
    shapes = np.concatenate([part[1] for part in parts])
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not present.any():
        if where:
            raise InputError(f'no feature of {path} matches where = "{one_line(where)}". Check it.')
        raise InputError(f"{path} holds no shapes. Check that it is the right file.")
    present |= keep_empty
    shared = [name for name in parts[0][2] if all(name in part[2] for part in parts)]
    columns = {name: np.concatenate([part[2][name] for part in parts])[present] for name in shared}
    shapes = shapely.force_2d(shapes[present])
    return Layer(shapes, columns, _system(path, crs or parts[0][0], shapely.total_bounds(shapes)))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (*_GDAL_ERRORS, zipfile.BadZipFile, shapely.errors.GEOSException) as error:
        reason = re.sub(r"'/vsimem/\w+' ", "", str(error).partition("; It might help")[0])
        reason = one_line(reason, 120).rstrip(".")
        raise InputError(
            f"{path} cannot be read as a GIS file ({reason}). Give a whole Shapefile "
            "(.shp, .shx, .dbf and .prj, or their .zip), GeoJSON, GeoPackage or KML."
        ) from None


def _sources(path: Path) -> list[str | bytes]:
    """What GDAL should open: the file, its text as UTF-8, or the GIS files inside an archive."""
    suffix = path.suffix.lower()
    if suffix in _ARCHIVES:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if "__MACOSX" not in name]
        return [f"/vsizip/{{{path}}}/{name}" for name in members if name.lower().endswith(_FORMATS)]
    if suffix in (".geojson", ".json"):
        return [decode(path.read_bytes()).encode()]
    if suffix not in _FORMATS:
        raise ValueError(f"{suffix or 'a name without a suffix'} is not a known format")
    return [str(path)]


def _choose(path: Path, wanted: str | None, kind: str | None) -> list[tuple[str | bytes, str]]:
    layers = [
        (source, str(name), str(shape))
        for source in _sources(path)
        for name, shape in pyogrio.list_layers(source)
        if shape is not None
    ]
    if not layers:
        raise ValueError("it has no layer of shapes")
    if wanted is not None:
        named = [layer for layer in layers if layer[1].lower() == wanted.lower()]
        if not named and not isinstance(layers[0][0], bytes):
            names = [layer[1] for layer in layers]
            raise InputError(f'{path} has no layer "{wanted}". {suggestion(wanted, names)}')
        layers = named[:1] or layers
    elif kind is not None:
        layers = [layer for layer in layers if kind in layer[2] or layer[2] == "Unknown"] or layers
    # The "layers" of a KML file are only its folders.
    if len(layers) > 1 and path.suffix.lower() not in (".kml", ".kmz"):
        names = [layer[1] for layer in layers]
        raise InputError(f"{path} has several layers. Set layer to one of: {', '.join(names)}.")
    return [layer[:2] for layer in layers]


def _features(
    source: str | bytes, layer: str, where: str | None, path: Path
) -> tuple[str | None, Array, dict[str, Array]]:
    # Text held in memory has one layer, under a name that changes with every read.
    options: dict[str, Any] = {"layer": 0 if isinstance(source, bytes) else layer}
    try:
        pyogrio.raw.read(source, read_geometry=False, **options)
    except UnicodeDecodeError:
        options["encoding"] = "cp1252"
    except pyogrio.errors.DataLayerError:
        pass  # A layer without attributes; any real fault shows in the read below.
    try:
        meta, _, shapes, values = pyogrio.raw.read(source, where=where, **options)
    except _GDAL_ERRORS:
        if where is None:
            raise
        columns = ", ".join(pyogrio.read_info(source, **options)["fields"])
        raise InputError(
            f'where = "{one_line(where)}" is not a valid filter for {path}. '
            f"Write it like \"name = 'LOOP'\", with the columns: {one_line(columns, 300)}."
        ) from None
    geometries = shapely.from_wkb(shapes, on_invalid="fix")
    return meta["crs"], geometries, dict(zip(meta["fields"], values, strict=True))


def _system(path: Path, declared: str | None, bounds: Array) -> pyproj.CRS:
    west, south, east, north = bounds
    fits_degrees = -180 <= west <= east <= 360 and -90 <= south <= north <= 90
    fix = 'Set crs to the one it was saved in, such as "EPSG:3435".'
    crs = None if declared is None else parse_crs(declared)
    if crs is None or crs.is_engineering or crs.name.startswith("Undefined"):
        # A drawing in metres or model units starts near (0, 0), where there is only ocean.
        is_city = max(east - west, north - south) < _CITY_DEGREES < np.abs(bounds).max()
        if fits_degrees and is_city:
            return pyproj.CRS.from_epsg(4326)
        raise InputError(f"{path} has no coordinate system (CRS). {fix}")
    if crs.is_geographic and not fits_degrees:
        raise InputError(
            f"{path} should be in longitude and latitude, but holds ({west:g}, {south:g}). {fix}"
        )
    return crs
