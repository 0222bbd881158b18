"""Which model `fit` fits, what it takes as stated, and what it claims."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely

import hpccrime
from hpccrime.storage.gis_outputs import write_boundary
from scaling import branching, towns
from tests.support import command

#: A fit that the release f6ddffb was stopped in, and its invented records. Never make it again.
STOPPED = Path(__file__).with_name("format-1-stopped")
FILES = (STOPPED / "town.geojson", STOPPED / "incidents.csv")


def fitted(folder, *options, files=FILES):
    out, said = command("fit", *files, "-o", folder, *options)
    return json.loads((folder / "fit.json").read_text()), out + said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--giving-up=50"], "not a share below 1"),
        (["--giving-up=1"], "not a share below 1"),
        (["--giving-up=0,5"], "Write it like 0.25"),
        (["--giving-up=nan"], "not a share"),
        (["--giving-up=99.9%"], "the limit is 0.99"),
        (["--journey=1.2"], "not a length"),
        (["--journey=1.2 m"], "Check its unit"),
        (["--journey=1 km", "--classic"], "leave out --classic"),
    ],
)
def test_a_stated_value_that_cannot_be_meant_is_refused(tmp_path, hpccrime_says, options, message):
    said = hpccrime_says("fit", *FILES, "-o", tmp_path / "fit", *options, code=2)
    assert message in said
    assert options[0].partition("=")[0] in said


@pytest.mark.slow
def test_stated_values_reach_the_case_and_are_called_assumptions(tmp_path):
    summary, said = fitted(tmp_path, "--giving-up=20%", "--journey=0.6 km")
    rows = summary["parameters"]
    assert (rows["giving_up_share"]["estimate"], rows["journey"]["estimate"]) == (0.2, 600)
    assert "That 20% of outings are given up is an assumption" in said
    case = hpccrime.load_case(tmp_path / "case.toml")
    assert case.burglars.returning == pytest.approx(rows["returning_share"]["estimate"] / 0.8)
    # The journey's scale is √(DT), and D is 1 in the model's units.
    outing = rows["lifetime"]["estimate"] / rows["fading"]["estimate"]
    assert float(case.units.length.removesuffix(" m")) * outing**0.5 == pytest.approx(600)
    assert "other data or options" in command("fit", *FILES, "-o", tmp_path, code=2)[1]


@pytest.mark.slow
def test_a_stopped_fit_of_format_1_goes_on_with_the_papers_model(tmp_path):
    summary, said = fitted(shutil.copytree(STOPPED / "fit", tmp_path / "old"))
    assert "keeps the paper's model" in said
    assert "resuming after" in said
    # The release reached these values when it was not stopped.
    found = [summary["parameters"][name]["estimate"] for name in ("fading", "reach", "lifetime")]
    assert found == pytest.approx([4.82, 254, 105], rel=0.005)
    assert hpccrime.load_case(tmp_path / "old/case.toml").burglars is None
    (tmp_path / "old/report.html").unlink()
    command("fit", *FILES, "-o", tmp_path / "old", "--wall-time=0.1s", code=75)
    again, _ = fitted(tmp_path / "old")
    assert again["search"]["point"] == pytest.approx(summary["search"]["point"], abs=1e-4)
    assert "already holds" in fitted(tmp_path / "old")[1]
    assert "already holds" in fitted(tmp_path / "old", "--classic")[1]
    assert "journey" in fitted(tmp_path / "old", "--overwrite")[0]["parameters"]


@pytest.mark.slow
def test_local_trends_are_followed_but_not_called_contagion(tmp_path):
    records = branching.invent(2, trend=1.5, radius=1500, days=500)
    degrees = towns.FRAME.to_degrees(records.points).astype(str)
    dates = (np.datetime64(records.first) + records.days).astype(str)
    rows = ["date,longitude,latitude", *map(",".join, np.column_stack([dates, degrees]))]
    (incidents := tmp_path / "incidents.csv").write_text("\n".join(rows))
    write_boundary(town := tmp_path / "town.geojson", shapely.Point(0, 0).buffer(1500), towns.FRAME)
    summary, said = fitted(tmp_path / "fit", files=(town, incidents))
    assert summary["contagion"]["gain_nats"] > 6
    assert not summary["contagion"]["found"]
    assert summary["parameters"]["near_repeat_share"]["estimate"] == 0
    assert "Forecasts still follow local trends" in said
    assert not hpccrime.load_case(tmp_path / "fit/case.toml").burglars.returning
