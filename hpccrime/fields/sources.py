"""Reads the GIS and incident files of a case, as shapes or images in model coordinates."""

from pathlib import Path

import numpy as np
import shapely

from hpccrime.arrays import Array, Floats
from hpccrime.data import gis
from hpccrime.data.numbers import column_numbers
from hpccrime.data.text import plain
from hpccrime.errors import InputError, naming, one_line, suggestion
from hpccrime.fields.placing import incidents_in
from hpccrime.fields.shapes import Shapes
from hpccrime.fields.shore import Shore
from hpccrime.geometry.domain import Place, outline_of
from hpccrime.geometry.grid import Grid, Image, kernel_density
from hpccrime.geometry.outline import dissolve
from hpccrime.settings.data_fields import DataTerm, Region
from hpccrime.settings.values import FileName

#: Rasters and densities are kept on a grid of at most this many cells a side.
MOST_PIXELS = 4000


def read_term(term: DataTerm, shore: Shore) -> tuple[Shapes | Image, str | None]:
    """Read the file of one term of a field. Return its data, and any note on the rows used."""
    path, place = FileName(term.file).path, shore.place
    place.frame.require_map()
    if term.kind == "raster":
        return _raster(path, term, shore), None
    if term.kind == "incidents":
        return _density(path, term, place)
    layer = gis.read_layer(path, term, kind="Polygon" if term.kind == "polygons" else None)
    shapes = _in_model(layer, place)
    if term.kind == "distance":
        reach = 30 * place.frame.length(term.width or 0.0)
        near = _near(shapes, place, reach, path)
        return Shapes(shapes[near], np.ones(near.sum())), None
    shapes = np.array([dissolve(np.array([shape])) for shape in shapes], dtype=object)
    if shapely.is_empty(shapes).all():
        raise InputError(f'{path} holds no polygons. For lines and points, use kind = "distance".')
    values = _attribute(layer, term, path)
    near, is_blank = _near(shapes, place, 0.0, path), np.isnan(values)
    note = f"{is_blank.sum()} polygons have no value, and get the default"
    # The last polygon wins, so the pieces of the shore, which go first, only fill what is left.
    pieces, holders = shore.beside(shapes := shapes[near & ~is_blank])
    values = values[near & ~is_blank]
    found = Shapes(np.concatenate([pieces, shapes]), np.concatenate([values[holders], values]))
    return found, note if is_blank.any() else None


def read_region(region: Region, shore: Shore) -> Shapes:
    place = shore.place
    if region.file:
        place.frame.require_map()
        layer = gis.read_layer(FileName(region.file).path, region, kind="Polygon")
        area = dissolve(_in_model(layer, place))
        if area.is_empty:
            raise InputError(f"{region.file} holds no polygons. Give a file of areas, or a circle.")
        # Nodes on the shore would otherwise attract the burglars whom the region deters.
        if len(pieces := shore.beside(np.array([area]))[0]):
            area = dissolve(np.append(pieces, area))
    else:
        degrees = np.array([[region.longitude, region.latitude]])
        centre = region.centre or place.frame.from_degrees(degrees)[0]
        if not np.isfinite(centre).all():
            raise InputError("its centre is far from the city. Check longitude and latitude.")
        area = shapely.Point(centre).buffer(place.frame.length(region.radius or 0.0), quad_segs=64)
    if not area.intersects(outline_of(place)):
        raise InputError("it lies outside the domain. Check its coordinates and their order.")
    return Shapes(np.array([area], dtype=object), np.ones(1))


def _in_model(layer: gis.GisLayer, place: Place) -> Array:
    return shapely.transform(layer.shapes_in(place.frame.crs), place.frame.from_metres)


def _near(shapes: Array, place: Place, reach: float, path: Path) -> Array:
    near: Array = shapely.dwithin(shapes, shapely.box(*place.bounds), reach)
    if not near.any():
        raise InputError(f"nothing in {path} is near the domain. Check the file and its crs.")
    return near


def _attribute(layer: gis.GisLayer, term: DataTerm, path: Path) -> Floats:
    if term.column is None:
        return np.ones(len(layer.shapes))
    columns = {plain(name): values for name, values in layer.columns.items()}
    if (column := columns.get(plain(term.column))) is None:
        raise InputError(
            f'{path} has no column "{term.column}". {suggestion(term.column, layer.columns)}'
        )
    if term.values is not None:
        cells = [str(cell).strip().casefold().removesuffix(".0") for cell in column]
        numbers = {name.strip().casefold(): value for name, value in term.values.items()}
        for name in numbers.keys() - set(cells):
            raise InputError(
                f'no {term.column} in {path} is "{name}". '
                + one_line(suggestion(name, sorted(set(cells))))
            )
        return np.array([numbers.get(cell, term.default or 0.0) for cell in cells])
    with naming(f"{term.column} in {path}"):
        values = column_numbers(column)
    if np.isnan(values).all():
        raise InputError(
            f'{term.column} in {path} is text, such as "{one_line(column[0], 40)}". '
            "Give each a number, as in values = { park = 0 }."
        )
    return values


def _grid(place: Place, pixel: float, margin: float = 0.0) -> Grid:
    longest = float(np.ptp(place.bounds.reshape(2, 2), axis=0).max())
    return Grid.covering(place.bounds, max(pixel, (longest + 2 * margin) / MOST_PIXELS), margin)


def _density(path: Path, term: DataTerm, place: Place) -> tuple[Image, str]:
    from rasterio.features import rasterize

    area, width = outline_of(place), place.frame.length(term.width or 0.0)
    incidents = incidents_in(area, place.frame, path, term)
    # A kernel narrower than the node spacing would miss the incidents between the nodes.
    width = max(width, place.spacing / 2)
    grid = _grid(place, width / 4)
    density = kernel_density(grid, incidents.points, width)
    inside = rasterize(
        [area], grid.shape, transform=grid.transform(), dtype="uint8", all_touched=grid.size < 100
    )
    relative = density / density[inside > 0].mean()
    return Image(grid, relative.astype(np.float32)), incidents.account()


def _raster(path: Path, term: DataTerm, shore: Shore) -> Image:
    from hpccrime.data.rasters import read_raster

    place = shore.place
    grid = _grid(place, place.spacing / 2, margin=place.spacing)
    values = read_raster(
        path,
        term.band or 1,
        term.crs,
        onto=place.frame.crs,
        transform=place.frame.transform(grid),
        shape=grid.shape,
    )
    if np.isnan(values).all():
        raise InputError(f"{path} has no value over the domain. Check the file and its crs.")
    values = shore.filled(grid, values)
    filled = np.where(np.isfinite(values), values, term.default or 0.0)
    return Image(grid, filled.astype(np.float32))
