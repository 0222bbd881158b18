"""Districts and roads, read from the user's GIS files."""

import os
from pathlib import Path

import numpy as np
import shapely

from hpccrime.arrays import Array
from hpccrime.data import gis
from hpccrime.data.text import plain
from hpccrime.errors import InputError, caution, suggestion
from hpccrime.geometry.outline import dissolve
from hpccrime.report.places import NamedShapes, Places
from hpccrime.settings.data_fields import LayerChoice


def read_places(
    districts: str | os.PathLike[str] | None,
    name_column: str | None,
    roads: str | os.PathLike[str] | None,
    road_column: str | None,
    choice: LayerChoice | None = None,
) -> Places:
    """Read the files of districts and roads. `choice` is the districts' layer, filter and CRS."""
    given = {"districts": (districts, name_column), "roads": (roads, road_column)}
    for kind, (file, column) in given.items():
        if column and not file:
            caution(f'the column "{column}" has no effect: no file of {kind} is given.')
    return Places(
        _districts(Path(districts), choice or LayerChoice(), name_column) if districts else None,
        _roads(Path(roads), road_column) if roads else None,
    )


def _districts(path: Path, choice: LayerChoice, column: str | None) -> NamedShapes:
    """Read districts, named by `column`, else by a text column without repeats, else by number."""
    layer = gis.read_layer(path, choice, kind="Polygon")
    if column is not None:
        return NamedShapes(_column(layer, column, path), path, layer)
    distinct = (each for each in _text_columns(layer).values() if len(set(each)) == len(each))
    return NamedShapes(next(distinct, np.arange(1, len(layer.shapes) + 1)), path, layer)


def joined_by_name(districts: NamedShapes) -> NamedShapes:
    """Make one district of the features that share a name, such as those of its islands."""
    assert districts.layer
    names = [str(name) for name in districts.names]
    parts: dict[str, list[int]] = {}
    for number, name in enumerate(names):
        parts.setdefault(name.strip() or f"unnamed {number + 1}", []).append(number)
    shapes = np.array([dissolve(districts.layer.shapes[each]) for each in parts.values()], object)
    layer = gis.GisLayer(shapes, {}, districts.layer.crs)
    return NamedShapes(np.array(list(parts), object), districts.source, layer)


def _roads(path: Path, column: str | None) -> NamedShapes:
    """Read roads, joining the touching pieces that share a name. Names come from `column`, or else
    from a text column, preferably one called "name" or similar."""
    layer = gis.read_layer(path, LayerChoice(), kind="LineString")
    if not (is_line := shapely.get_dimensions(layer.shapes) == 1).any():
        raise InputError(f"{path} holds no lines. Give --roads a GIS file of centre lines.")
    if column is not None:
        names = _column(layer, column, path)
    else:
        words = sorted(_text_columns(layer).items(), key=lambda each: "nam" not in each[0].lower())
        names = words[0][1] if words else np.full(len(is_line), "", object)
    pieces, owners = shapely.get_parts(layer.shapes[is_line], return_index=True)
    is_piece = shapely.get_type_id(pieces) == shapely.GeometryType.LINESTRING
    names, roads = np.unique(names[is_line][owners[is_piece]], return_inverse=True)
    order = np.argsort(roads, kind="stable")
    joined = shapely.multilinestrings(pieces[is_piece][order], indices=roads[order])
    lines, owners = shapely.get_parts(shapely.line_merge(joined), return_index=True)
    return NamedShapes(names[owners], path, gis.GisLayer(lines, {}, layer.crs))


def _texts(values: Array) -> Array:
    return np.array(["" if value is None else str(value) for value in values], dtype=object)


def _text_columns(layer: gis.GisLayer) -> dict[str, Array]:
    texts = {name: _texts(each) for name, each in layer.columns.items() if each.dtype == object}
    return {name: each for name, each in texts.items() if any(map(str.isalpha, "".join(each)))}


def _column(layer: gis.GisLayer, wanted: str, path: Path) -> Array:
    for name, values in layer.columns.items():
        if plain(name) == plain(wanted):
            return _texts(values)
    raise InputError(f'{path} has no column "{wanted}". {suggestion(wanted, layer.columns)}')
