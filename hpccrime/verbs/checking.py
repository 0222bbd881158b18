"""The public function `hpccrime.check`."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from hpccrime.case.recipe import Recipe, Source
from hpccrime.errors import InputError, one_line
from hpccrime.models.variant import Variant
from hpccrime.verbs import options
from hpccrime.verbs.calling import Found, verb
from hpccrime.workflows import checking


@verb()
def check(
    case: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    variant: Variant | None = None,
    memory: float | None = None,
    ranks: int = 1,
) -> Found:
    """Validate a case; predict its hotspots, its resolution, the best scheme and the memory.

    Args:
        case: A `Case`, or anything that `load_case` takes.
        overrides: As for `load_case`. It stands for the command's `--set`.
        variant: As for `load_case`.
        memory: The job's memory in GB; this machine's if not given.
        ranks: Estimate the memory for this many ranks.

    Returns:
        Whether `hotspots_form`, the `stability` of the uniform state, whether the hotspots are
        `resolved`, the `fastest_scheme` and `memory_bytes`.

    Example:
        `hpccrime.check("case2", {"parameters.eta": 0.9})["hotspots_form"]`
    """
    least, most = options.GIGABYTES
    if memory is not None and not (isinstance(memory, Real) and least <= memory <= most):
        raise InputError(
            f"--memory is {one_line(repr(memory), 40)}. Give GB from {least} to {most:,}."
        )
    ranks = options.whole_number("--ranks", ranks, 1, options.MOST_RANKS)
    loaded = Recipe(case, overrides, variant).load()
    return checking.check(loaded, int(memory * 1e9) if memory else None, ranks)
