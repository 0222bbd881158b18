"""Exports for a GIS: a raster of the fields, hotspots as polygons, and totals by district."""

from __future__ import annotations

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyogrio
import pyproj
import rasterio
import shapely
from rasterio.features import shapes as outlines

from hpccrime.analysis.canvas import Canvas, analysis_grid, longest_side
from hpccrime.analysis.hotspots import describe_hotspots, label_hotspots
from hpccrime.arrays import Array
from hpccrime.case.data_schema import LayerChoice
from hpccrime.errors import InputError, naming, suggestion
from hpccrime.geometry import gis
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.shapes import Shapes
from hpccrime.geometry.tables import plain
from hpccrime.storage import files
from hpccrime.storage.spreadsheet import write_rows

if TYPE_CHECKING:
    from hpccrime.report.export import Selection

Rows = list[dict[str, Any]]
_BANDS = ("A", "rho", "crime_rate")
_MOST_PIXELS = 4000


def _frame(selection: Selection) -> Frame:
    with naming(f"{selection.run.path} cannot be exported for a GIS"):
        selection.run.place.frame.require_map()
    return selection.run.place.frame


def write_raster(selection: Selection, path: Path) -> None:
    """In the run's own equal-area projection, so that every pixel covers the same ground."""
    frame, place = _frame(selection), selection.run.place
    pixel = place.spacing / (1 if isinstance(place, Lattice) else 2)
    grid = Grid.covering(place.bounds, max(pixel, longest_side(place) / _MOST_PIXELS))
    canvas, (height, width) = Canvas(selection.run, grid), grid.shape
    options = {
        "crs": frame.crs,
        "transform": frame.transform(grid, north_up=True),
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
    }
    with rasterio.open(path, "w", "GTiff", width, height, len(_BANDS), **options) as raster:
        for band, name in enumerate(_BANDS, 1):
            raster.write(canvas.average(name, selection.start, selection.end)[::-1], band)
            raster.set_band_description(band, name)
        raster.update_tags(**selection.when())


def _hotspots(selection: Selection) -> tuple[Array, Rows]:
    frame, grid = _frame(selection), analysis_grid(selection.run.place)
    canvas = Canvas(selection.run, grid)
    is_mean = selection.start < selection.end
    A = (
        canvas.average("A", selection.start, selection.end)
        if is_mean
        else canvas.pattern("A", selection.end)
    )
    labels = label_hotspots(A).astype(np.int32)
    pieces: dict[int, list[Any]] = {}
    for outline, label in outlines(labels, labels > 0, transform=grid.transform()):
        pieces.setdefault(int(label), []).append(shapely.geometry.shape(outline))
    polygons = np.array(
        [shapely.MultiPolygon(pieces[label]) for label in sorted(pieces)], dtype=object
    )
    rows = []
    for spot in describe_hotspots(A, labels, grid):
        longitude, latitude = frame.to_degrees(np.array([[spot.x, spot.y]]))[0]
        place = {
            "longitude": longitude,
            "latitude": latitude,
            "diameter_m": spot.diameter * (frame.metres_per_unit or 1),
        }
        rows.append(asdict(spot) | place | selection.when())
    return shapely.transform(polygons, frame.to_degrees), rows


def _write(path: Path, layer: str, shapes: Array, columns: dict[str, Array], kind: str) -> None:
    driver = "GPKG" if path.suffix.lower() == ".gpkg" else "GeoJSON"
    with warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(
            path, shapely.to_wkb(shapes), list(columns.values()), list(columns),
            layer=layer, driver=driver, geometry_type=kind, crs="EPSG:4326",
            promote_to_multi=kind != "Point",
        )  # fmt: skip


def _by_column(rows: Rows) -> dict[str, Array]:
    columns = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    return {
        name: each.astype(object) if each.dtype.kind == "U" else each
        for name, each in columns.items()
    }


def write_layers(selection: Selection, path: Path) -> None:
    """In longitude and latitude: the hotspots, and in a GeoPackage the nodes' values too."""
    polygons, rows = _hotspots(selection)
    _write(path, "hotspots", polygons, _by_column(rows), "MultiPolygon")
    if path.suffix.lower() == ".gpkg":
        points = shapely.points(_frame(selection).to_degrees(selection.run.points))
        _write(path, "fields", points, selection.columns(), "Point")


def write_districts(
    selection: Selection, districts: Path, choice: LayerChoice, name: str | None, path: Path
) -> None:
    """Totals over each polygon of a GIS file. Each node counts for the district that holds it."""
    if path.suffix.lower() not in (".csv", ".gpkg", ".geojson"):
        raise InputError(f"{path} cannot hold totals by district. Name a .csv, .gpkg or .geojson.")
    frame, run = _frame(selection), selection.run
    layer = gis.read_layer(districts, choice, kind="Polygon")
    shapes = shapely.make_valid(shapely.transform(layer.shapes_in(frame.crs), frame.from_metres))
    numbers = np.arange(len(shapes), dtype=float)
    holders = Shapes(shapes, numbers).value_at(run.points[:, 0], run.points[:, 1], -1).astype(int)
    if (holders < 0).all():
        raise InputError(
            f"no polygon of {districts} lies in the domain. Check the file and its crs."
        )
    # The mesh's smoothed shore strays a little beyond the surveyed one.
    strays = np.flatnonzero(holders < 0)
    stray, nearest = shapely.STRtree(shapes).query_nearest(
        shapely.points(run.points[strays]), run.place.spacing, all_matches=False
    )
    holders[strays[stray]] = nearest
    values = selection.columns()
    area = values["area"]
    weighted = {"area": area, "crime_integral": area * values["crime_integral"]}
    weighted |= {f"{key}_mean": area * values[key] for key in _BANDS} | {
        k: values[k] for k in values.keys() & {"burglaries"}
    }
    totals = {
        key: np.bincount(holders + 1, each, len(shapes) + 1)[1:] for key, each in weighted.items()
    }
    with np.errstate(invalid="ignore"):
        totals |= {f"{key}_mean": totals[f"{key}_mean"] / totals["area"] for key in _BANDS}
    square_km = totals.pop("area") * ((frame.metres_per_unit or 0) / 1000) ** 2
    columns = {"district": _names(layer, name, districts), "area_km2": square_km, **totals}
    if path.suffix.lower() == ".csv":
        write_rows(
            path,
            [
                dict(zip(columns, row, strict=True))
                for row in zip(*(each.tolist() for each in columns.values()), strict=True)
            ],
        )
    else:
        with files.replacing(path) as draft:
            draft.touch()
            draft.unlink()
            _write(draft, "districts", layer.shapes_in(pyproj.CRS(4326)), columns, "MultiPolygon")


def _names(layer: gis.Layer, wanted: str | None, path: Path) -> Array:
    """The named column, or else the first one of text that differs for every district."""
    for name, values in layer.columns.items():
        texts = [str(value) for value in values]
        is_name = (
            values.dtype == object
            and len(set(texts)) == len(texts)
            and any(map(str.isalpha, "".join(texts)))
        )
        if is_name if wanted is None else plain(name) == plain(wanted):
            return np.array(texts, dtype=object)
    if wanted is not None:
        raise InputError(f'{path} has no column "{wanted}". {suggestion(wanted, layer.columns)}')
    return np.arange(1, len(layer.shapes) + 1)
