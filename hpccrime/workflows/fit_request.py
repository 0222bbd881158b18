"""What a user asks `fit` for, and the city that is read from those files and options."""

import datetime
import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hpccrime.case.loading import load_case
from hpccrime.errors import InputError, caution, naming
from hpccrime.fields.placing import incidents_in
from hpccrime.fitting import covariates
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.city import City
from hpccrime.fitting.parameters import Space, Values
from hpccrime.fitting.records import (
    STRAGGLERS,
    Records,
    as_records,
    require_enough,
    warn_of_gaps,
    without_stragglers,
)
from hpccrime.geometry.outline import read_outline
from hpccrime.report.places import Places
from hpccrime.settings.data_fields import DataTerm, IncidentChoice
from hpccrime.version import __version__

#: A fit uses at most four years: more days take longer, and say little about today's city.
MOST_DAYS = 1461
MOST_CELL_DAYS = 200_000_000
#: The smallest cell size for a fit: incident files give locations no more precisely than this.
_FINEST_METRES = 50.0


@dataclass(frozen=True)
class Request:
    boundary: str
    incidents: Sequence[Path]
    choice: IncidentChoice
    size: float
    covariates: Sequence[DataTerm] = ()
    #: A function that reads the districts and roads to draw in the report.
    places: Callable[[], Places] = Places
    #: Whether to fit the paper's model, in which no burglar gives up or comes back.
    is_classic: bool = False
    #: The values of parameters that the user knows, by name.
    stated: Values = field(default_factory=dict)


def _records(request: Request, cells: Cells) -> tuple[Records, str]:
    """Return the records to fit, and a sentence on which rows of the file were used."""
    choice = request.choice
    dated = choice.model_copy(update={"end": choice.end or datetime.date.max})
    found = incidents_in(cells.area, cells.frame, request.incidents, dated)
    name, last = found.name, found.days.max().astype(datetime.date)
    records = without_stragglers(as_records(found.points, found.days, cells, last, last, name))
    ended = records.date(records.length - 1)
    # A few days without incidents just before --end count as recorded days, not as a gap.
    if choice.end and (choice.end - ended).days * records.totals.mean() < STRAGGLERS / 4:
        records = records.between(0, records.day(choice.end) + 1)
    elif choice.end or ended < last:
        caution(
            f"{name}: the records end on {ended}, with a gap after that, so the fit ends there."
        )
    if records.length > MOST_DAYS:
        records = records.between(records.length - MOST_DAYS, records.length)
        caution(f"{name}: a fit uses the last four years, so it begins on {records.first}.")
    require_enough(records, records.length, name)
    warn_of_gaps(records, name)
    return records, found.account()


def read_city(request: Request) -> tuple[City, str]:
    """Return the city to fit, and a sentence on which rows of the files were used."""
    if request.size < _FINEST_METRES:
        raise InputError(
            f"--size is {request.size:g} m, and records place a burglary no better than "
            f"{_FINEST_METRES:g} m. Raise it."
        )
    case = load_case("chicago", {"domain.boundary": request.boundary, "units.length": "1 m"})
    area, frame = read_outline(case.domain, case.units)
    with naming("--size"):
        cells = Cells(area, frame, request.size)
    records, account = _records(request, cells)
    if (work := len(cells) * records.length) > MOST_CELL_DAYS:
        raise InputError(
            f"{len(cells):,} cells for {records.length:,} days are {work:.2g}, and the limit is "
            f"{MOST_CELL_DAYS:.0e}. Raise --size, or give a later --start."
        )
    with naming(request.boundary):
        mesh = CellMesh(cells)
    maps = covariates.read_covariates(request.covariates, cells)
    return City(mesh, records, maps, use_cache=True), account


def digest_of(city: City, space: Space) -> str:
    """Identify a fit by its data and its model. The paper's model adds nothing, as in format 1."""
    cells, records = city.cells, city.records
    model = [] if space.is_classic else [sorted(space.stated.items())]
    about = json.dumps(
        [__version__, cells.size, cells.frame.crs, str(records.first), records.length, *model]
    )
    # Projections differ in their last digits between CPUs, so round, or a fit could not resume.
    places = (records.points, 1e4 * cells.areas)
    arrays = (cells.ids, records.days, city.covariates.astype("f2"), *(p.round() for p in places))
    return hashlib.sha256(about.encode() + b"".join(each.tobytes() for each in arrays)).hexdigest()
