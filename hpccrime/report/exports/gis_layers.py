"""Exports for a GIS: a raster of the fields, hotspots as polygons, and totals by district."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.features import shapes as outlines

from hpccrime.analysis.canvas import Canvas, analysis_grid, longest_side
from hpccrime.analysis.hotspots import describe_hotspots, label_hotspots
from hpccrime.arrays import Array
from hpccrime.errors import InputError, naming
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.geometry.lattice import Lattice
from hpccrime.report.districts import district_sums
from hpccrime.report.exports.selection import Selection
from hpccrime.report.places import Named
from hpccrime.storage import gis_outputs

Rows = list[dict[str, Any]]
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
    canvas = Canvas(selection.run, grid)
    bands = {
        name: canvas.average(name, selection.start, selection.end)
        for name in selection.run.table.names
    }
    gis_outputs.write_bands(path, bands, grid, frame, selection.when())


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


def _by_column(rows: Rows) -> dict[str, Array]:
    columns = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    return {
        name: each.astype(object) if each.dtype.kind == "U" else each
        for name, each in columns.items()
    }


def write_layers(selection: Selection, path: Path) -> None:
    """In longitude and latitude: the hotspots, and in a GeoPackage the nodes' values too."""
    polygons, rows = _hotspots(selection)
    layers = {"hotspots": (polygons, _by_column(rows), "MultiPolygon")}
    if path.suffix.lower() == ".gpkg":
        points = shapely.points(_frame(selection).to_degrees(selection.run.points))
        layers["fields"] = (points, selection.columns(), "Point")
    gis_outputs.write_layers(path, layers)


def write_districts(selection: Selection, districts: Named, path: Path) -> None:
    """Totals over each polygon of a GIS file. Each node counts for the district that holds it."""
    if path.suffix.lower() not in (".csv", ".gpkg", ".geojson"):
        raise InputError(f"{path} cannot hold totals by district. Name a .csv, .gpkg or .geojson.")
    frame, run = _frame(selection), selection.run
    values = selection.columns()
    area = values["area"]
    weighted = {"area": area, "crime_integral": area * values["crime_integral"]}
    weighted |= {f"{key}_mean": area * values[key] for key in run.table.names} | {
        k: values[k] for k in values.keys() & {"burglaries"}
    }
    totals = district_sums(districts, run, weighted)
    with np.errstate(invalid="ignore"):
        totals |= {f"{key}_mean": totals[f"{key}_mean"] / totals["area"] for key in run.table.names}
    square_km = totals.pop("area") * ((frame.metres_per_unit or 0) / 1000) ** 2
    columns = {"district": districts.names, "area_km2": square_km, **totals}
    gis_outputs.write_areas(path, "districts", districts.in_degrees(), columns)
