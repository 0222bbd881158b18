"""All that a model is run on."""

from collections.abc import Iterator
from functools import cache, partial

from hpccrime.arrays import Floats
from hpccrime.fitting.background import WEEK, backgrounds, week_around
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.parameters import Values
from hpccrime.fitting.records import Records

_MOST_UNSCORED_WEEKS, _WARM_UP_WEEKS = 52, 12


def first_scored(length: int) -> int:
    """Of so many days, those before this one only build up the background and B.

    Settings that suit a background of a few months do not suit the one that forecasts will have.
    """
    return WEEK * min(length // (2 * WEEK), _MOST_UNSCORED_WEEKS)


def first_tracked(length: int) -> int:
    weeks = first_scored(length) // WEEK
    return WEEK * max(weeks // 2, weeks - _WARM_UP_WEEKS)


class City:
    """`covariates` has a row for each. One that `remembers` is quick to go over again."""

    def __init__(
        self, network: CellMesh, records: Records, covariates: Floats, *, remembers: bool = False
    ) -> None:
        self.network, self.records, self.covariates = network, records, covariates
        around = partial(week_around, network.cells, records)
        self._around = cache(around) if remembers else around

    @property
    def scored(self) -> slice:
        """The incidents that a fit is judged by."""
        return self.records.during(first_scored(self.records.length), self.records.length)

    def backgrounds(self, values: Values) -> Iterator[Floats]:
        return backgrounds(self.network.cells, self.records, self.covariates, values, self._around)

    def last_background(self, values: Values) -> Floats:
        """With all the records in it, the last week's too."""
        weeks = self.backgrounds(values)
        for _ in range(-(-self.records.length // WEEK)):
            next(weeks)
        return next(weeks)
