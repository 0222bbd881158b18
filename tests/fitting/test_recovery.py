"""`python -m scaling.fitting recovery calm` does this for many seeds."""

import pytest

from scaling import towns
from scaling.fitting import fit_town

pytestmark = pytest.mark.slow


def test_known_parameters_are_found(tmp_path):
    summary, share = fit_town(tmp_path, towns.TRUTH, 1)
    for name in ("near_repeat_share", "fading", "reach"):
        found = summary["parameters"][name]
        low, high = found["interval"]
        # Twice the 90% interval, which misses once in a thousand.
        assert low**2 < towns.TRUTH.get(name, share) * found["estimate"] < high**2
        assert high / low < 4
    assert summary["residuals"]["passes"]


@pytest.mark.long
def test_no_contagion_is_found_where_there_is_none(tmp_path):
    summary, _ = fit_town(tmp_path, towns.TRUTH | {"strength": 0.0}, 1)
    assert not summary["contagion"]["found"]
    assert summary["parameters"]["near_repeat_share"]["estimate"] == 0
    assert not summary["parameters"]["reach"]["determined"]
