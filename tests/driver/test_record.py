"""A run's record says which settings made which span of time, and keeps its warnings."""

import json
import shutil

import pytest

from hpccrime import RunFailed, load_case, open_run
from hpccrime.case.loading import as_toml
from hpccrime.errors import caution, holding
from tests.storage.test_lost_checkpoints import SMALL, interrupt
from tests.support import CHECKOUT, carry_on, command, simulate, square, summary

FINER = {"time.step": 0.01}


def spans(folder, key="time.step"):
    return [
        (span["start"], span["end"], span["settings"] and span["settings"][key])
        for span in summary(folder)["spans"]
    ]


@pytest.fixture
def run(tmp_path):
    return simulate(square(SMALL | {"checkpoint.every": 0.5}), tmp_path / "run").path


def test_a_setting_that_takes_no_step_relabels_nothing(run, caplog):
    before = (run / "case.toml").read_text("utf-8")
    changed = FINER | {"solver.preconditioner": "lu", "checkpoint.every": 0.5}
    was = summary(run)["preconditioner"]
    assert simulate(square(SMALL | changed), run, resume=True).summary["preconditioner"] == was
    assert (run / "case.toml").read_text("utf-8") == before
    assert "no step was taken with time.step = 0.01, solver.preconditioner = lu" in caplog.text
    assert spans(run) == [(0, 1, 0.02)]
    assert carry_on(run, FINER | {"title": "New"}).case.title == "New"


def test_nor_does_one_whose_first_step_fails(run):
    hopeless = {"solver.max_iterations": 1, "solver.max_halvings": 0, "time.end": 2}
    hopeless |= {"solver.tolerance": 1e-14, "time.step": 0.5, "solver.acceleration": False}
    with pytest.raises(RunFailed):
        carry_on(run, hopeless)
    assert spans(run, "solver.max_iterations") == [(0, 1, 30)]
    assert carry_on(run).summary["time"] == 2


def test_each_span_has_its_settings(run, hpccrime_says):
    carry_on(run, FINER | {"time.end": 1.5})
    carry_on(run, {"time.end": 2}, report=True)
    assert spans(run) == [(0, 1, 0.02), (1, 2, 0.01)]
    assert "t = 0 to 1 time.step = 0.02" in " ".join(hpccrime_says("info", run).split())
    page = (run / "report.html").read_text("utf-8")
    assert "<th>t = 1 to 2</th><td>time.step = 0.01</td>" in page


def test_spans_follow_the_checkpoint_that_is_used(run):
    interrupt(square(SMALL | {"time.step": 0.05, "time.end": 2}), run, 1.2)
    assert spans(run)[0] == (0, 1, 0.02)
    (max((run / "checkpoints").iterdir()) / "manifest.json").unlink()
    carry_on(run, FINER | {"time.end": 1})
    assert spans(run) == [(0, 0.5, 0.02), (0.5, 1, 0.01)]


def test_a_branch_knows_what_made_its_start(run, tmp_path):
    case = square(SMALL | {"parameters.eta": 0.5, "time.end": 1.5})
    branch = simulate(case, tmp_path / "branch", branch_from=run).path
    carry_on(branch, {"time.end": 2})
    assert spans(branch, "parameters.eta") == [(0, 1, 0.3), (1, 2, 0.5)]


def test_a_released_run_gets_its_span_from_its_checkpoint(tmp_path):
    old = shutil.copytree(CHECKOUT / "tests/storage/format-1/pde-adios2", tmp_path / "old")
    carry_on(old, {"time.step": 0.05, "time.end": 1.2})
    assert spans(old) == [(0, 1, 0.1), (1, 1.2, 0.05)]


def test_warnings_about_the_input_are_kept_and_logged_once(tmp_path, hpccrime_says):
    text = "100% of the rows have no date"
    with holding():
        caution(text)
        interrupt(square(SMALL), tmp_path, 0.1)
    assert carry_on(tmp_path).summary["warnings"] == [text]
    (tmp_path / "summary.json").unlink()
    assert carry_on(tmp_path).summary["warnings"] == [text]
    with holding():
        caution(text)
        assert carry_on(tmp_path, {"time.end": 1.1}).summary["warnings"] == [text]
    assert (tmp_path / "run.log").read_text("utf-8").count(text) == 1
    assert f"warning: {text}" in hpccrime_says("info", tmp_path)


@pytest.mark.parametrize("is_released", [False, True])
def test_an_edited_case_file_relabels_no_result(is_released, run, tmp_path):
    if is_released:
        run = shutil.copytree(CHECKOUT / "tests/storage/format-1/pde-adios2", tmp_path / "old")
    eta, file = open_run(run).case.parameters.eta, run / "case.toml"
    file.write_text(as_toml(load_case(file, {"title": "Renamed"})), "utf-8")
    assert open_run(run).case.title == "Renamed"
    file.write_text(as_toml(load_case(file, {"parameters.eta": 0.77})), "utf-8")
    assert open_run(run).case.parameters.eta == eta
    said = command("export", run, tmp_path / "fields.csv")[1]
    assert f"has been edited: parameters.eta was {eta} and is now 0.77" in said


@pytest.mark.slow
def test_compare_sees_past_a_case_file_that_was_edited_for_the_next_run(run, tmp_path):
    file = run / "case.toml"
    file.write_text(as_toml(load_case(file, {"parameters.eta": 0.77})), "utf-8")
    other = simulate(file, tmp_path / "other").path
    said = json.loads(command("compare", run, other, "--json")[0])
    assert "parameters.eta" in str(said["differences"])
