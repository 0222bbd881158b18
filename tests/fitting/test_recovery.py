"""`python -m scaling.fitting recovery calm` does this for many seeds."""

import pytest

from scaling import towns
from scaling.fitting import fit_town

pytestmark = pytest.mark.slow


def assert_found(summary, truth, widths):
    for name, width in widths.items():
        found = summary["parameters"][name]
        low, high = found["interval"]
        # Twice the 90% interval, which misses once in a thousand.
        assert low**2 < truth[name] * found["estimate"] < high**2
        assert high / low < width
    assert summary["residuals"]["passes"]


def test_the_journey_and_the_returns_are_found(tmp_path):
    summary, truth = fit_town(tmp_path, towns.OUTINGS["short journeys"], 1)
    # The priors' intervals span factors of 40, 16 and 30.
    assert_found(summary, truth, {"journey": 6, "returning_share": 3, "rest": 5})


@pytest.mark.long
def test_the_parameters_of_the_papers_model_are_found(tmp_path):
    summary, truth = fit_town(tmp_path, towns.TRUTH, 1, is_classic=True)
    assert_found(summary, truth, dict.fromkeys(("near_repeat_share", "fading", "reach"), 4))


@pytest.mark.long
def test_no_contagion_is_found_where_there_is_none(tmp_path):
    summary, _ = fit_town(tmp_path, towns.OUTINGS["calm"], 1)
    assert not summary["contagion"]["found"]
    assert summary["parameters"]["near_repeat_share"]["estimate"] == 0
    assert not summary["parameters"]["reach"]["determined"]
