"""All that a case's files were turned into. A run stores it, and never reads the files again."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hpccrime.case.changes import digest
from hpccrime.case.schema import Case
from hpccrime.errors import naming
from hpccrime.geometry.domain import Place, build_place
from hpccrime.geometry.grid import Image
from hpccrime.parallel.collective import Comm, on_root
from hpccrime.parallel.memory import job_bytes

if TYPE_CHECKING:
    from hpccrime.geometry.shapes import Shapes


@dataclass(frozen=True)
class Inputs:
    """`data` holds the terms and regions by key, in model coordinates, and `digests` identifies
    the files. `notes` tells the user what was read and left out."""

    place: Place
    data: dict[str, Shapes | Image] = field(default_factory=dict)
    digests: dict[str, str | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def read_inputs(case: Case, memory: int, place: Place | None = None) -> Inputs:
    """Read every file of a case; the domain's too, unless its `place` is given."""
    place = place or build_place(case, memory)
    data: dict[str, Shapes | Image] = {}
    notes: list[str] = []
    if case.terms() or case.intervention:
        from hpccrime.geometry import sources

        for key, term in case.terms().items():
            with naming(key):
                data[key], note = sources.read_term(term, place)
            notes += [f"{key}: {note}"] if note else []
        for index, intervention in enumerate(case.intervention):
            with naming(key := f"intervention.{index}.region"):
                if intervention.region.expression is None:
                    data[key] = sources.read_region(intervention.region, place)
    digests = {key: digest(name) for key, name in case.files().items()}
    return Inputs(place, data, digests, tuple(notes))


def shared_inputs(case: Case, comm: Comm) -> Inputs:
    """`read_inputs` for every rank: rank 0 reads the files and runs gmsh."""
    return on_root(comm, read_inputs, case, job_bytes(comm))
