"""Read one layer of a GIS file, in any supported format and coordinate system."""

import re
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely

from hpccrime.arrays import Array
from hpccrime.case.text import require_file
from hpccrime.data.crs import declared_crs, parse_crs, reproject
from hpccrime.data.geopackage import is_safe_filter
from hpccrime.data.gis_files import UNNAMED, GisSource, stage_sources
from hpccrime.data.rings import as_areas
from hpccrime.data.shape_tables import Features, read_parquet, read_wkt_table, rows_where
from hpccrime.data.staging import private_folder
from hpccrime.data.tables import SHEETS
from hpccrime.errors import InputError, caution, naming, one_line, suggestion
from hpccrime.settings.data_fields import LayerChoice

#: The suffixes that identify a GIS file. `read_layer` also accepts gzip files and tables of shapes.
SUFFIXES = (
    *(".shp", ".geojson", ".json", ".gpkg", ".kml", ".fgb", ".zip", ".kmz"),
    *(".topojson", ".geojsonl", ".gdb", ".gdbtable", ".geoparquet"),
)
_GDAL_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError)
_TABLE_FORMATS = ("table", "Parquet")
_CITY_DEGREES = 5.0


@dataclass(frozen=True)
class GisLayer:
    """Shapely geometries in the coordinate system `crs`, and their attributes by column name."""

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


def read_layer(
    path: Path, choice: LayerChoice, *, kind: str | None = None, keep_empty: bool = False
) -> GisLayer:
    """Read the layer that `choice` names, or else the layer of geometry type `kind` ("Polygon")."""
    if not (path.suffix.lower() == ".gdb" and path.is_dir()):
        require_file(path)
    where = choice.where
    with private_folder() as folder, _explaining_errors(path, folder):
        with naming(path):
            sources = stage_sources(path, folder)
        parts = [
            _from_table(part, choice, path, kind)
            if part.format in _TABLE_FORMATS
            else _from_gdal(part, where, path)
            for part in _choose_layers(sources, path, choice.layer, kind)
        ]
    systems, geometries, attributes = zip(*parts, strict=True)
    shapes = np.concatenate(geometries)
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not present.any():
        if where:
            raise InputError(f'no feature of {path} matches where = "{one_line(where)}". Check it.')
        raise InputError(
            f"{path} holds no shapes. Check that it is the right file, and that its coordinates "
            "are numbers."
        )
    if kind == "Polygon" and (lost := (~present).sum()):
        # GDAL returns nothing for a shape that it cannot read, which may leave a hole in a city.
        caution(f"{path} has {lost:,} feature(s) with no readable shape, which are left out.")
    present |= keep_empty
    shared = [name for name in attributes[0] if all(name in each for each in attributes)]
    columns = {key: np.concatenate([each[key] for each in attributes])[present] for key in shared}
    shapes = shapely.force_2d(shapes[present])
    crs = parse_crs(choice.crs) if choice.crs else None
    if crs is None and systems[0]:
        with naming(path):
            crs = declared_crs(systems[0])
    crs = _checked_crs(path, crs, shapely.total_bounds(shapes))
    if kind == "Polygon":
        shapes, columns = as_areas(shapes, columns, str(path))
    return GisLayer(shapes, columns, crs)


@contextmanager
def _explaining_errors(path: Path, folder: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UnicodeError:
        raise InputError(
            f"{path} holds text that is not in the encoding that it declares. Save it as UTF-8."
        ) from None
    except (*_GDAL_ERRORS, sqlite3.Error, shapely.errors.GEOSException) as error:
        reason = str(error).partition("; It might help")[0]
        reason = re.sub(rf"(\w+:)?{re.escape(str(folder))}/\w+/{UNNAMED}", path.stem, reason)
        raise InputError(
            f"{path} cannot be read as a GIS file ({one_line(reason, 120).rstrip('.')}). Give a "
            "whole Shapefile (.shp, .shx, .dbf and .prj, or their .zip), GeoJSON, TopoJSON, "
            "GeoPackage, KML, File Geodatabase, GeoParquet, or WKT in a CSV."
        ) from None


def _list_layers(source: GisSource) -> Iterator[GisSource]:
    if source.format in _TABLE_FORMATS:
        yield source
        return
    for key, kind in pyogrio.list_layers(source.address):
        if kind is not None:
            name = source.name if key == UNNAMED else str(key)
            yield replace(source, name=name, layer_key=str(key), kind=str(kind))


def _choose_layers(
    sources: list[GisSource], path: Path, wanted: str | None, kind: str | None
) -> list[GisSource]:
    layers = [layer for source in sources for layer in _list_layers(source)]
    if not layers:
        raise ValueError("it has no layer of shapes")
    if wanted is not None:
        named = [layer for layer in layers if layer.name.lower() == wanted.lower()]
        if not named and (len(layers) > 1 or layers[0].format not in ("JSON", *_TABLE_FORMATS)):
            names = [layer.name for layer in layers]
            raise InputError(f'{path} has no layer "{wanted}". {suggestion(wanted, names)}')
        if not named and path.suffix.lower() not in SHEETS:
            caution(f'{path} has only one layer, so layer = "{wanted}" has no effect.')
        if len(named) > 1:
            caution(
                f'{path} has {len(named)} layers "{wanted}", and the first is used'
                + (f": {member}." if (member := named[0].member) else ".")
                + " To use another, give it in a file of its own."
            )
        layers = named[:1] or layers
    elif kind is not None:
        layers = [each for each in layers if kind in each.kind or each.kind == "Unknown"] or layers
    # GDAL reports each folder of a KML file as a layer, so those are all read together.
    if len(layers) > 1 and any(layer.format != "KML" for layer in layers):
        names = [layer.name for layer in layers]
        raise InputError(f"{path} has several layers. Set layer to one of: {', '.join(names)}.")
    return layers


def _bad_filter(where: str, path: Path, columns: Iterable[str]) -> InputError:
    return InputError(
        f'where = "{one_line(where)}" is not a valid filter for {path}. Write it like '
        f"\"name = 'LOOP'\", with the columns: {one_line(', '.join(columns), 300)}."
    )


def _from_table(part: GisSource, choice: LayerChoice, path: Path, kind: str | None) -> Features:
    file = part.file
    with naming(path):
        if part.format == "Parquet":
            crs, shapes, columns = read_parquet(file, str(path), kind)
        else:
            sheet = choice.layer if file.suffix.lower() in SHEETS else None
            crs, shapes, columns = read_wkt_table(file, str(path), sheet, kind)
    if not choice.where:
        return crs, shapes, columns
    try:
        rows = rows_where(columns, len(shapes), choice.where)
    except (sqlite3.Error, ValueError):
        raise _bad_filter(choice.where, path, columns) from None
    return crs, shapes[rows], {name: values[rows] for name, values in columns.items()}


def _from_gdal(source: GisSource, where: str | None, path: Path) -> Features:
    options: dict[str, Any] = {"layer": source.layer_key, "encoding": source.encoding}
    info = pyogrio.read_info(source.address, **options)
    # pyogrio fails on a column of lists of booleans. No setting can use one, so it is skipped.
    lists = zip(info["fields"], info["dtypes"], info.get("ogr_types", ()), strict=False)
    if failing := {name for name, dtype, kind in lists if "List" in kind and "bool" in dtype}:
        options["columns"] = [name for name in info["fields"] if name not in failing]
    # Only on a GeoPackage does the `where` filter run as SQL, which could read other files.
    is_sql = source.format == "GeoPackage"
    if where and is_sql and not is_safe_filter(source.file, source.layer_key, where):
        raise _bad_filter(where, path, info["fields"])
    try:
        meta, _, shapes, values = pyogrio.raw.read(
            source.address, where=where, datetime_as_string=True, **options
        )
    except _GDAL_ERRORS as error:
        if where is None or isinstance(error, UnicodeDecodeError):
            raise
        raise _bad_filter(where, path, info["fields"]) from None
    crs = meta["crs"] if source.crs is None else source.crs
    columns = dict(zip(meta["fields"], values, strict=True))
    return crs, shapely.from_wkb(shapes, on_invalid="fix"), columns


def _checked_crs(path: Path, crs: pyproj.CRS | None, bounds: Array) -> pyproj.CRS:
    west, south, east, north = bounds
    fits_degrees = -180 <= west <= east <= 360 and -90 <= south <= north <= 90
    fix = 'Set crs to the one it was saved in, such as "EPSG:3435".'
    if crs is None or crs.is_engineering or crs.name.startswith("Undefined"):
        # Small coordinates are probably not degrees: longitude and latitude near 0 are at sea.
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
