"""The vectorisable exponential of the generated kernels."""

import numpy as np

from hpccrime.jit.generated import fill
from hpccrime.terms import named


def test_it_matches_numpy_to_rounding_also_at_overflow_and_underflow():
    ends = [0, 709.7, 710, 1e300, np.inf, -740, -746, -1e300, -np.inf, np.nan]
    x = np.append(np.random.default_rng(1).uniform(-700, 700, 10_000), ends)
    fill({np.exp(named("x")): (found := np.empty_like(x))}, {named("x"): x})
    with np.errstate(over="ignore"):
        np.testing.assert_array_max_ulp(found[:-1], np.exp(x[:-1]), maxulp=2)
    assert np.isnan(found[-1])
