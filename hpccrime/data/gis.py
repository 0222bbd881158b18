"""Reading a layer of a GIS file, whatever its format and coordinate system."""

import re
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio
import pyproj
import shapely

from hpccrime.arrays import Array
from hpccrime.case.text import require_file
from hpccrime.cautions import caution
from hpccrime.data import sheets
from hpccrime.data.crs import declared_crs, parse_crs, reproject
from hpccrime.data.geopackage import is_plain_filter
from hpccrime.data.gis_files import UNNAMED, Source, is_geodatabase, sources_of
from hpccrime.data.rings import as_areas
from hpccrime.data.shape_tables import Features, read_parquet, read_wkt_table, rows_where
from hpccrime.data.staging import private_folder
from hpccrime.errors import InputError, naming, one_line, suggestion
from hpccrime.settings.data_fields import LayerChoice

#: The names that mark a GIS file. `read_layer` also takes tables of shapes, and gzip.
SUFFIXES = (
    *(".shp", ".geojson", ".json", ".gpkg", ".kml", ".fgb", ".zip", ".kmz"),
    *(".topojson", ".geojsonl", ".gdb", ".gdbtable", ".geoparquet"),
)
_GDAL_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError)
_TABLES = ("table", "Parquet")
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


class _Part(NamedTuple):
    """A layer of a source, by the name that GDAL knows and the one that the user knows."""

    source: Source
    key: str
    name: str
    kind: str


def read_layer(
    path: Path, choice: LayerChoice, *, kind: str | None = None, keep_empty: bool = False
) -> Layer:
    """The features of one layer. `kind` ("Polygon", "Point") picks among several layers."""
    if not is_geodatabase(path):
        require_file(path)
    where = choice.where
    words = [where or "", *(getattr(choice, "values", None) or ())]
    with private_folder() as folder, _reading(path, folder):
        with naming(path):
            sources = sources_of(path, folder, words)
        parts = [
            _from_table(part, choice, path, kind)
            if part.source.format in _TABLES
            else _from_gdal(part, choice, path)
            for part in _choose(sources, path, choice.layer, kind)
        ]
    shapes = np.concatenate([part[1] for part in parts])
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not present.any():
        if where:
            raise InputError(f'no feature of {path} matches where = "{one_line(where)}". Check it.')
        raise InputError(
            f"{path} holds no shapes. Check that it is the right file, and that its coordinates "
            "are numbers."
        )
    if kind == "Polygon" and not keep_empty and (lost := (~present).sum()):
        # GDAL gives no shape for one that it cannot read, which may leave a hole in a city.
        caution(f"{path} has {lost:,} feature(s) with no readable shape, which are left out.")
    present |= keep_empty
    shared = [name for name in parts[0][2] if all(name in part[2] for part in parts)]
    columns = {name: np.concatenate([part[2][name] for part in parts])[present] for name in shared}
    shapes = shapely.force_2d(shapes[present])
    with naming(path):
        told = declared_crs(parts[0][0]) if parts[0][0] and not choice.crs else None
    crs = _system(path, parse_crs(choice.crs) if choice.crs else told, shapely.total_bounds(shapes))
    if kind == "Polygon":
        shapes, columns = as_areas(shapes, columns, str(path))
    return Layer(shapes, columns, crs)


@contextmanager
def _reading(path: Path, folder: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (*_GDAL_ERRORS, sqlite3.Error, shapely.errors.GEOSException) as error:
        reason = str(error).partition("; It might help")[0]
        reason = re.sub(rf"(\w+:)?{re.escape(str(folder))}/\w+/{UNNAMED}", path.stem, reason)
        raise InputError(
            f"{path} cannot be read as a GIS file ({one_line(reason, 120).rstrip('.')}). Give a "
            "whole Shapefile (.shp, .shx, .dbf and .prj, or their .zip), GeoJSON, TopoJSON, "
            "GeoPackage, KML, File Geodatabase, GeoParquet, or WKT in a CSV."
        ) from None


def _layers(source: Source) -> list[_Part]:
    if source.format in _TABLES:
        return [_Part(source, "", source.name, "Unknown")]
    return [
        _Part(source, str(key), source.name if key == UNNAMED else str(key), str(kind))
        for key, kind in pyogrio.list_layers(source.address)
        if kind is not None
    ]


def _choose(sources: list[Source], path: Path, wanted: str | None, kind: str | None) -> list[_Part]:
    layers = [layer for source in sources for layer in _layers(source)]
    if not layers:
        raise ValueError("it has no layer of shapes")
    if wanted is not None:
        named = [layer for layer in layers if layer.name.lower() == wanted.lower()]
        only = layers[0].source if len(layers) == 1 else None
        if not named and not (only and only.format in ("JSON", *_TABLES)):
            names = [layer.name for layer in layers]
            raise InputError(f'{path} has no layer "{wanted}". {suggestion(wanted, names)}')
        if not named and path.suffix.lower() not in sheets.SUFFIXES:
            caution(f'{path} has only one layer, so layer = "{wanted}" has no effect.')
        if len(named) > 1:
            caution(
                f'{path} has {len(named)} layers "{wanted}", and the first is used'
                + (f": {member}." if (member := named[0].source.member) else ".")
                + " To use another, give it in a file of its own."
            )
        layers = named[:1] or layers
    elif kind is not None:
        layers = [each for each in layers if kind in each.kind or each.kind == "Unknown"] or layers
    # The "layers" of a KML file are only its folders.
    if len(layers) > 1 and any(layer.source.format != "KML" for layer in layers):
        names = [layer.name for layer in layers]
        raise InputError(f"{path} has several layers. Set layer to one of: {', '.join(names)}.")
    return layers


def _bad_filter(where: str, path: Path, columns: Iterable[str]) -> InputError:
    return InputError(
        f'where = "{one_line(where)}" is not a valid filter for {path}. Write it like '
        f"\"name = 'LOOP'\", with the columns: {one_line(', '.join(columns), 300)}."
    )


def _from_table(part: _Part, choice: LayerChoice, path: Path, kind: str | None) -> Features:
    file = part.source.file
    with naming(path):
        if part.source.format == "Parquet":
            crs, shapes, columns = read_parquet(file, str(path), kind)
        else:
            sheet = choice.layer if file.suffix.lower() in sheets.SUFFIXES else None
            crs, shapes, columns = read_wkt_table(file, str(path), sheet, kind)
    if not choice.where:
        return crs, shapes, columns
    try:
        rows = rows_where(columns, len(shapes), choice.where)
    except (sqlite3.Error, ValueError):
        raise _bad_filter(choice.where, path, columns) from None
    return crs, shapes[rows], {name: values[rows] for name, values in columns.items()}


def _from_gdal(part: _Part, choice: LayerChoice, path: Path) -> Features:
    source, where = part.source, choice.where
    try:
        meta, shapes, values = _read(part, where, path, source.encoding)
    except UnicodeDecodeError:
        caution(f"{path} holds text that is not UTF-8, and is read as cp1252.")
        meta, shapes, values = _read(part, where, path, "cp1252")
    return (
        meta["crs"] if source.crs is None else source.crs,
        shapely.from_wkb(shapes, on_invalid="fix"),
        dict(zip(meta["fields"], values, strict=True)),
    )


def _read(part: _Part, where: str | None, path: Path, encoding: str | None) -> tuple[Any, Any, Any]:
    source = part.source
    options: dict[str, Any] = {"layer": part.key, "encoding": encoding}
    info = pyogrio.read_info(source.address, **options)
    # pyogrio fails on a list of booleans, which could be no term's value and no name.
    lists = zip(info["fields"], info["dtypes"], info.get("ogr_types", ()), strict=False)
    if failing := {name for name, dtype, kind in lists if "List" in kind and "bool" in dtype}:
        options["columns"] = [name for name in info["fields"] if name not in failing]
    is_sql = source.format == "GeoPackage"  # The others have GDAL's own small language.
    if where and is_sql and not is_plain_filter(source.file, part.key, where):
        raise _bad_filter(where, path, info["fields"])
    try:
        meta, _, shapes, values = pyogrio.raw.read(source.address, where=where, **options)
    except _GDAL_ERRORS as error:
        if where is None or isinstance(error, UnicodeDecodeError):
            raise
        raise _bad_filter(where, path, info["fields"]) from None
    return meta, shapes, values


def _system(path: Path, crs: pyproj.CRS | None, bounds: Array) -> pyproj.CRS:
    west, south, east, north = bounds
    fits_degrees = -180 <= west <= east <= 360 and -90 <= south <= north <= 90
    fix = 'Set crs to the one it was saved in, such as "EPSG:3435".'
    if crs is None or crs.is_engineering or crs.name.startswith("Undefined"):
        # A drawing in metres or model units starts near (0, 0), where there is only ocean.
        is_city = max(east - west, north - south) < _CITY_DEGREES < np.abs(bounds).max()
        if fits_degrees and is_city:
            caution(f"{path} names no coordinate system, and is read as longitude and latitude.")
            return pyproj.CRS.from_epsg(4326)
        raise InputError(f"{path} has no coordinate system (CRS). {fix}")
    if crs.is_geographic and not fits_degrees:
        raise InputError(
            f"{path} should be in longitude and latitude, but holds ({west:g}, {south:g}). {fix}"
        )
    return crs
