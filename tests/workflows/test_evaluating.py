"""`evaluate`, on a town whose records are changed by a known amount."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely

import hpccrime
from hpccrime.analysis.placebos import Counts, Placebos, displacement_difference
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.programmes import Periods, Programme
from hpccrime.report.withholding import is_withheld
from scaling import evaluations
from tests.browsing import MARKUP, column
from tests.support import shared
from tests.workflows.scenario_support import TOWN
from tests.workflows.town_support import (
    BOXES,
    changed_fit,
    chosen,
    date,
    moved,
    town,
    write_incidents,
    write_shapes,
)

RECORDS, START = town(), 730
PERIOD = {"start": date(START), "end": date(1094)}
IS_PREVENTED = chosen(RECORDS, "c3", 0.5, START)


@pytest.fixture(scope="module")
def districts(tmp_path_factory):
    return write_shapes(tmp_path_factory.mktemp("town") / "districts.geojson", BOXES.items())


@pytest.fixture
def evaluate(districts, tmp_path):
    def call(records, fit=TOWN, **options):
        options = {"districts": districts, "treated": "c3", "ring": "400 m", **PERIOD} | options
        return hpccrime.evaluate(fit, write_incidents(tmp_path / "in.csv", records), **options)

    return call


def drifting(random, count, effect=1.0):
    """Areas of 5 to 1,000 burglaries, which drift by 15% and come in pairs."""
    means = np.exp(random.uniform(np.log(5), np.log(1000), count))
    later = 0.8 * effect * means * np.exp(random.normal(0, 0.15, count))
    before, after = (2.0 * random.poisson(each / 2) for each in (2 * means, later))
    return Counts(before, after, np.full(count, 1e6), np.full(count, 4e5))


def test_intervals_hold_the_true_effect_in_small_and_in_large_areas():
    random, held, sizes, is_seen = np.random.default_rng(0), [], [], []
    for _ in range(60):
        placebos, treated = Placebos(drifting(random, 50)), drifting(random, 100, 0.7)
        low, high = placebos.interval(treated).T
        held.append((low <= -30) & (high >= -30))
        sizes.append(treated.before)
        large = Counts(*np.array([[1000.0], [0], [1e6], [4e5]]))
        left = 1 - placebos.smallest_detectable(large) / 100
        after = 2.0 * random.poisson(200 * left * np.exp(random.normal(0, 0.157, 100)))
        is_seen.append(placebos.interval(large._replace(after=after))[:, 1] < 0)
    held, is_small = np.array(held), np.array(sizes) < 100
    assert [held[is_small].mean(), held[~is_small].mean()] == pytest.approx([0.9, 0.9], abs=0.035)
    assert np.mean(is_seen) == pytest.approx(0.8, abs=0.06)


def test_the_displacement_difference_is_wheeler_and_ratcliffes():
    # A treated and a displacement area of 100 and 50, whose controls together had 150 too.
    counts = Counts(*np.array([[100 + 50], [60 + 55], [150], [140]], float))
    found = displacement_difference(counts, drifting(np.random.default_rng(0), 50), 1.0)
    error = (150 + 115 + 150 + 140) ** 0.5
    assert found["estimate"] == (60 - 100) + (55 - 50) - (140 - 150)
    assert found["poisson_interval"] == pytest.approx(
        [-25 - 1.645 * error, -25 + 1.645 * error], 1e-3
    )
    assert found["interval"][0] < found["poisson_interval"][0] - 5


def test_prevented_and_displaced_burglaries_show_where_they_belong(evaluate):
    plain, fewer = evaluate(RECORDS), evaluate(RECORDS.only(~IS_PREVENTED))
    east = RECORDS.points[:, 0] > 0
    displaced = evaluate(
        moved(moved(RECORDS, IS_PREVENTED & east, 400), IS_PREVENTED & ~east, -400)
    )
    assert plain["region"]["interval"][0] < 0 < plain["region"]["interval"][1]
    assert plain["region"]["recorded"] == chosen(RECORDS, "c3", 1, START).sum()
    assert fewer["region"]["percent"] == pytest.approx(-50, abs=10)
    assert fewer["region"]["interval"][0] < -50 < fewer["region"]["interval"][1] < 0
    assert 10 < fewer["smallest_detectable_percent"] < 50
    assert fewer["ring"] == plain["ring"]
    assert displaced["ring"]["recorded"] - plain["ring"]["recorded"] == IS_PREVENTED.sum()
    assert displaced["together"] == plain["together"]
    # Neither an expectation nor a placebo has seen the region or the ring since the start.
    for zone in ("region", "ring"):
        for key in ("expected", "smallest_detectable_percent"):
            assert displaced[zone][key] == plain[zone][key]
    assert plain["high_before"] == []


def test_a_district_is_not_its_own_placebo_even_if_the_file_has_it_twice():
    shapes = np.array([*BOXES.values(), BOXES["c3"]])
    is_treated = np.arange(len(shapes)) == list(BOXES).index("c3")
    programme = Programme(RECORDS, shapes, is_treated, 100, Periods(0, START, 1095))
    assert not shapely.equals(shapes[programme.placebos], BOXES["c3"]).any()
    assert len(programme.placebos) > 15


def test_a_peak_just_before_is_warned_of(evaluate):
    found = evaluate(RECORDS.only(~chosen(RECORDS, "c3", 0.6, 0, START - 91)), treated=["C3", "b2"])
    assert [each["district"] for each in found["high_before"]] == ["c3"]
    assert any("c3 was unusually high just before" in each for each in found["warnings"])
    assert sum(each["recorded"] for each in found["districts"]) == found["region"]["recorded"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"treated": "c33"}, 'is no district of .*Did you mean "c3"'),
        ({"treated": "Atlantis"}, "is no district of .*Choose from: a1, a2"),
        ({"start": date(30)}, f"needs 91 days of records before it. Start on {date(91)}"),
        ({"start": "1999-01-01", "end": "1999-12-31"}, "needs 91 days"),
        ({"end": date(1100)}, f"not within the records.* run from {date(0)} to {date(1094)}"),
        ({"end": date(START - 1)}, "is before --start"),
        ({"ring": "3 km"}, "too few districts.* there are 0"),
        ({"treated": list(BOXES)[:19]}, "too few districts"),
        ({"treated": list(BOXES)}, "too few districts"),
        ({"districts": None}, "--districts is missing"),
    ],
)
def test_what_cannot_be_evaluated_is_refused(evaluate, changes, said):
    with pytest.raises(hpccrime.InputError, match=said):
        evaluate(RECORDS.only(np.arange(len(RECORDS.days)) % 4 == 0), **changes)


def test_a_period_in_a_gap_is_refused(evaluate):
    with pytest.raises(hpccrime.InputError, match="has a gap"):
        evaluate(RECORDS.only((RECORDS.days < 700) | (RECORDS.days > 800)), end=date(790))


def test_a_gap_before_the_start_is_passed_over(evaluate):
    found = evaluate(RECORDS.only((RECORDS.days < 365) | (RECORDS.days >= START)))
    test = found["weighted_displacement_difference"]
    assert test["counts"]["region"][0] == chosen(RECORDS, "c3", 1, 0, 365).sum()
    assert test["interval"][0] < 0 < test["interval"][1]
    assert not any("unlike the rest of the city" in each for each in found["warnings"])
    with pytest.raises(hpccrime.InputError, match="needs 91 recorded days"):
        evaluate(RECORDS.only((RECORDS.days < 60) | (RECORDS.days >= START)))


def test_a_district_whose_records_stop_is_not_simply_a_success(evaluate):
    found = evaluate(RECORDS.only(~chosen(RECORDS, "c3", 1, 900)), treated=np.array(["c3", "a3"]))
    (warning,) = (each for each in found["warnings"] if "unlike the rest of the city" in each)
    assert warning.startswith("c3 has hardly any record")


def test_the_fits_own_start_does_not_cut_the_records(evaluate, tmp_path):
    fit = changed_fit(tmp_path, options=Fit(TOWN).summary["options"] | {"start": date(START)})
    assert evaluate(RECORDS, fit)["baseline"]["start"] == date(0)


def test_a_withheld_count_is_not_left_to_subtraction():
    km2, counts = np.array([0.01, 3, 2, np.nan]), np.array([1, 80, 20, 0])
    assert is_withheld(km2, counts, 101).tolist() == [True, False, True, False]
    assert is_withheld(km2, counts, 150).tolist() == [True, False, False, False]
    km2, counts = np.array([0.3, 0.3, 2]), np.array([1, 2, 20])
    assert is_withheld(km2, counts, 23).tolist() == [True, True, False]


def test_the_command_and_its_page(hpccrime_says, reader, tmp_path):
    names = {MARKUP if name == "c3" else name: box for name, box in BOXES.items()}
    arguments = [
        *("evaluate", TOWN, write_incidents(tmp_path / "in.csv", RECORDS.only(~IS_PREVENTED))),
        *("--districts", write_shapes(tmp_path / "d.geojson", names.items()), "--treated", MARKUP),
        *(f"--{key}={value}" for key, value in PERIOD.items()),
    ]
    found = json.loads(hpccrime_says(*arguments, "--ring=400 m", "--json"))["region"]
    said = hpccrime_says(*arguments, "--ring=400 m", "-o", page := tmp_path / "page.html")
    reader.open(page, 400).assert_sound()
    (answer,) = reader.texts("#answer")
    assert answer in said
    assert (
        f"Burglary fell. During the programme, {MARKUP} had about {-found['percent']:.0f}% fewer"
        in answer
    )
    assert column(reader.table("zones"), "Recorded")[0] == found["recorded"]
    assert "Poisson" in reader.texts("#displacement")[0]
    assert str(tmp_path) not in page.read_text()


def test_a_page_withholds_the_few_burglaries_of_one_block(evaluate, tmp_path):
    block = shapely.box(-20, -20, 20, 20)
    points = RECORDS.points.copy()
    points[-7:] = 0
    file = write_shapes(tmp_path / "d.geojson", [*BOXES.items(), ("block", block)])
    page = tmp_path / "page.html"
    found = evaluate(replace(RECORDS, points=points), districts=file, treated="block", output=page)
    assert 7 <= found["region"]["recorded"] < 10
    text = page.read_text().partition("<footer")[0]
    assert "could point to an address" in text
    assert "were recorded" not in text
    assert 'id="zones"' not in text


@pytest.mark.slow
@pytest.mark.long
def test_evaluations_and_trends_hold_on_real_cities(tmp_path):
    shared("data")
    pooled = evaluations.placebos(tmp_path, (365,))[-1]
    assert all(
        85 <= pooled[key] <= 95 for key in ("region holds 0", "ring holds 0", "WDD, widened")
    )
    (effects,) = evaluations.effects(tmp_path)
    assert effects["estimate"] == pytest.approx(-30, abs=5)
    assert effects["detected"] >= 60
    assert effects["moved, and counted in the ring"] == pytest.approx(100)
    assert all(
        row["shuffled, most"] <= row["districts"] / 10 for row in evaluations.flagged(tmp_path)
    )
