"""What can be said about a case before it runs."""

import numpy as np

from hpccrime.analysis.patterns import Prediction, predict
from hpccrime.case.schema import Case
from hpccrime.geometry.coefficients import Nodes, Sampler
from hpccrime.geometry.domain import Place
from hpccrime.geometry.inputs import Inputs
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.subdivision import Subdivision

_SAMPLES = 500_000


def sample_nodes(place: Place) -> Nodes:
    """All the nodes, or a random part of them if they are very many."""
    many = place.size > _SAMPLES
    ids = (
        np.random.default_rng(0).integers(0, place.size, _SAMPLES)
        if many
        else np.arange(place.size)
    )
    if isinstance(place, Lattice):
        row, first, last = place.runs.T
        ends = np.cumsum(last - first)
        run = np.searchsorted(ends, ids, "right")
        j, i = row[run], last[run] - (ends[run] - ids)
        return Nodes(j * place.grid.shape[1] + i, *place.grid.centres(j, i).T)
    is_whole = place.pieces == 1
    return Nodes(
        ids,
        *(
            place.base.points[:][ids]
            if is_whole
            else Subdivision(place.base, place.pieces).points(ids)
        ).T,
    )


def outlook(case: Case, inputs: Inputs) -> Prediction:
    """Also raises InputError for a parameter or an initial value that is out of range."""
    sampler = Sampler(case, inputs, sample_nodes(inputs.place))
    sampler.coefficients(range(len(case.intervention)))
    sampler.initial_state()
    return predict(sampler.coefficients())
