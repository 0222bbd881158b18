import json

import pytest

from hpccrime.fitting.wording import fit_sureness, fit_warnings
from hpccrime.report import plain_words
from tests.workflows.scenario_support import TOWN

AHEAD, LEVEL, BEHIND = [0.01, 0.2], [-0.01, 0.2], [-0.2, -0.01]


@pytest.mark.parametrize(
    ("intervals", "said"),
    [
        ([AHEAD, LEVEL, LEVEL], "about as well as two simpler methods, and better than one other."),
        ([BEHIND] * 3, "the model did worse than three simpler methods."),
        ([BEHIND, LEVEL, AHEAD], "one simpler method, about as well as another, and better than"),
        ([None] * 3, "Too few forecasts were tested"),
    ],
)
def test_a_backtests_verdict_follows_its_intervals(intervals, said):
    gains = [{"log_score": {"estimate": 0.1, "interval": each}} for each in intervals]
    found = {"differences": dict(zip(plain_words.RIVALS, gains, strict=True))}
    assert said in plain_words.backtest_verdict(found)


@pytest.mark.parametrize(
    ("is_found", "pairs", "said"),
    [
        (True, 650, "within 200 metres is about 30% more likely than usual"),
        (True, 1500, "about 3.0 times as likely as usual"),
        (True, 490, "are real: in the weeks after"),
        (False, 650, "do not show near repeats"),
    ],
)
def test_near_repeats_are_told_by_the_first_week_nearby(is_found, pairs, said):
    table = [
        {"metres": [0, 200], "days": [0, 0], "observed": 9000, "expected": 10},
        {"metres": [0, 200], "days": [1, 7], "observed": pairs, "expected": 500},
        {"metres": [200, 400], "days": [1, 7], "observed": 9000, "expected": 9000},
    ]
    test = {"found": is_found, "ratio": 1.03, "table": table}
    assert said in plain_words.near_repeats_verdict({"near_repeats": test})


def test_an_older_fit_has_no_verdict_on_near_repeats_but_has_its_warnings():
    summary = json.loads((TOWN / "fit.json").read_text())
    assert "not known" in plain_words.near_repeats_verdict(summary)
    assert fit_warnings(summary) == []
    summary |= {"warnings": ["a gap."], "stability": {"forms_hotspots": True}}
    gap, unstable = fit_warnings(summary)
    assert gap == "a gap."
    assert "forms hotspots by itself" in unstable
    failed = {"residuals": {"passes": False, "variance_ratio": 1.6}}
    assert "ranges are probably too narrow" in fit_sureness(failed)


def test_a_plan_claims_no_change_that_its_range_does_not():
    def zone(low, median, high):
        return {"change": {"low": low, "median": median, "high": high}, "percent": {"median": -7.3}}

    zones = {
        "region": zone(-52.4, -40.2, -31),
        "ring": zone(0, 0.01, 0.02),
        "city": zone(-9, -2, 4),
    }
    found = {"ranges": zones, "dates": ["2013-01-01", "2014-01-01"], "ring_m": 1000}
    verdict = plain_words.plan_verdict(found | {"intervention": {"attributable": True}})
    assert "about 40 fewer burglaries in the plan's area, and no clear change in the" in verdict
    changes = plain_words.plan_changes(found)
    assert "about 40 fewer burglaries, or 7.3% (likely range: 31 to 52 fewer)" in changes
    assert "around it: next to no change" in changes
    assert "(likely range: 9 fewer to 4 more)" in changes
