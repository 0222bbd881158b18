"""The data read from a case's input files. A run stores it, and never reads the files again."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.case.changes import digest
from hpccrime.case.schema import Case
from hpccrime.case.supplied import python_kinds, supplied
from hpccrime.errors import InputError, naming
from hpccrime.fields.nodes import (
    NodeValues,
    called,
    golden_shares,
    some_nodes,
    warn_unless_pointwise,
)
from hpccrime.geometry.domain import Place, build_place
from hpccrime.geometry.grid import Image
from hpccrime.settings.data_fields import ARRAY, OF_TIME

if TYPE_CHECKING:
    from hpccrime.fields.shapes import Shapes

_PROBED_TIMES = (0.0, *(0.0123 * 1.01**k for k in range(1400)))


@dataclass(frozen=True)
class Inputs:
    place: Place
    #: The case's data terms, regions and arrays, by their dotted keys, in model coordinates.
    data: dict[str, Shapes | Image | NodeValues] = field(default_factory=dict)
    #: A hash of each input file, and of each array or function given in Python.
    digests: dict[str, str | None] = field(default_factory=dict)
    #: Sentences that tell the user what was read from the files and what was left out.
    notes: tuple[str, ...] = ()
    #: Hashes of the mesh and the data, taken before the mesh was split among the ranks.
    identity: dict[str, str] | None = None

    def digests_beside(self, other: Inputs) -> dict[str, str | None]:
        """Return the input hashes, to compare with `other`'s. An intervention's region file takes
        the hash of one in `other` with the same polygons, so that the two count as equal."""
        theirs = {area: other.digests[key] for key, area in other._regions().items()}
        same = {key: theirs[area] for key, area in self._regions().items() if area in theirs}
        return self.digests | same

    def _regions(self) -> dict[str, bytes]:
        return {
            f"{key}.file": shapes.to_wkb()
            for key, shapes in self.data.items()
            if key.endswith(".region")
            and f"{key}.file" in self.digests
            and not isinstance(shapes, Image | NodeValues)
        }


def read_inputs(
    case: Case, memory: int, place: Place | None = None, *, to_store: bool = True
) -> Inputs:
    """Read all of a case's input files. The domain is built too, unless `place` supplies it."""
    place = place or build_place(case, memory)
    data: dict[str, Shapes | Image | NodeValues] = {}
    notes: list[str] = []
    if case.terms() or case.intervention:
        from hpccrime.fields import sources
        from hpccrime.fields.shore import Shore

        shore = Shore(place, case)
        for key, term in case.terms().items():
            with naming(key):
                data[key], note = sources.read_term(term, shore)
            notes += [f"{key}: {note}"] if note else []
        for index, intervention in enumerate(case.intervention):
            with naming(key := f"intervention.{index}.region"):
                if intervention.region.expression is None:
                    data[key] = sources.read_region(intervention.region, shore)
    digests = {key: digest(name) for key, name in case.files().items()}
    for key, values in supplied(case).values.items():
        if (kind := python_kinds(case)[key]) == ARRAY:
            data[key] = NodeValues.fitting(key, values, place)
        else:
            times = [(t,) for t in np.linspace(0, case.time.end, 20).tolist()]
            warn_unless_pointwise(key, values, place, times if kind == OF_TIME else [()])
    digests |= python_digests(case, place) if to_store else {}
    return Inputs(place, data, digests, tuple(notes))


def python_digests(case: Case, place: Place) -> dict[str, str | None]:
    """Hash the case's arrays by their values, and its functions by values at sample points.

    Stored runs hold these hashes, so the way in which they are computed must never change.
    """
    found: dict[str, str | None] = {}
    for key, given in supplied(case).values.items():
        if (kind := python_kinds(case)[key]) == ARRAY:
            content = given.astype("<f8").tobytes()
        else:
            nodes, content = some_nodes(place, 20_000 if kind != OF_TIME else 2000), b""
            for time in [()] if kind != OF_TIME else [(t,) for t in _PROBED_TIMES]:
                with suppress(InputError):  # The function may be undefined at late times.
                    values = np.broadcast_to(called(key, given, nodes, *time), nodes.x.shape)
                    content += _rounded(values)
        found[f"{key}.python"] = hashlib.sha256(content).hexdigest()
    return found


def _rounded(values: Floats) -> bytes:
    """Reduce values to two 8-digit sums, so that their hash ignores rounding that varies by CPU."""
    weights = 1 + golden_shares(len(values))
    with np.errstate(all="ignore"):
        parts = (np.maximum(values, 0) @ weights, np.minimum(values, 0) @ weights)
    return " ".join(f"{each + 0.0:.8g}" for each in parts).encode()
