"""Sets of the domain's nodes, and the values of a user's arrays and functions at them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.errors import InputError, one_line
from hpccrime.geometry.domain import Place
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.scanning import take


@dataclass(frozen=True)
class Nodes:
    """Some nodes: their numbers in the unpartitioned domain, and their model coordinates."""

    ids: Ints
    x: Floats
    y: Floats


def nodes_at(place: Place, rows: Ints) -> Nodes:
    """Return the nodes that have the given row numbers in a run's `points` array."""
    if isinstance(place, Lattice):
        row, first, last = place.runs.T
        ends = np.cumsum(last - first)
        run = np.searchsorted(ends, rows, "right")
        j, i = row[run], last[run] - (ends[run] - rows)
        return Nodes(j * place.grid.shape[1] + i, *place.grid.centres(j, i).T)
    return Nodes(rows, *take(place.nodes.points, rows).T)


def golden_shares(count: int) -> Floats:
    """Return golden-ratio points, evenly spread over [0, 1). Stored digests depend on them."""
    return np.arange(count) * 0.6180339887498949 % 1


def some_nodes(place: Place, most: int) -> Nodes:
    """Return an evenly spread sample of `most` nodes, or all nodes of a smaller domain."""
    if place.size <= most:
        return nodes_at(place, np.arange(place.size))
    shares = np.sort(golden_shares(most))
    return nodes_at(place, (shares * place.size).astype(np.int64))


@dataclass(frozen=True)
class NodeValues:
    """An array that the user gave for a field, with one value per row of a run's `points`."""

    values: Floats

    @classmethod
    def fitting(cls, key: str, values: Floats, place: Place) -> "NodeValues":
        if len(values) != place.size:
            raise InputError(
                f"{key} has {len(values):,} values, and the domain has {place.size:,} nodes. "
                "Give one for each row of `points`, on every rank."
            )
        return cls(values)

    def at(self, nodes: Nodes, place: Place) -> Floats:
        if not isinstance(place, Lattice):
            return self.values[nodes.ids]
        row, first, last = place.runs.T
        starts = row * place.grid.shape[1] + first
        run = np.searchsorted(starts, nodes.ids, "right") - 1
        before = np.cumsum(last - first) - (last - first)
        return self.values[before[run] + nodes.ids - starts[run]]


def called(key: str, function: Callable[..., Any], nodes: Nodes, *time: float) -> Floats:
    """Call a user's function on copies of the nodes' coordinates, and check what it returns."""
    if not len(nodes.ids):
        return np.zeros(0)
    try:
        with np.errstate(all="ignore"):
            found = function(nodes.x.copy(), nodes.y.copy(), *time)
        if found is None or np.iscomplexobj(found):
            raise TypeError("it returned no real numbers")
        if np.ma.is_masked(found):
            raise TypeError("some of its values are masked")
        values = np.array(found, float)
    except Exception as error:
        raise InputError(
            f"{key}: its function failed{''.join(f' at t = {t:.6g}' for t in time)} "
            f"({type(error).__name__}: {one_line(error)}). It must take NumPy arrays x and y, "
            "and return a number or an array like them."
        ) from error
    if values.ndim and values.shape != nodes.x.shape:
        raise InputError(
            f"{key}: its function gave the shape {values.shape} for x and y of {nodes.x.shape}. "
            "Return a number, or one for each point."
        )
    return values
