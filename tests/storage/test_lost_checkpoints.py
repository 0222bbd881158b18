"""A run that has lost its checkpoints is never started again unasked."""

import shutil
from pathlib import Path

import pytest

from hpccrime import InputError, stack
from hpccrime.workflows.job import Job
from tests.support import carry_on, contents, difference, simulate, square, summary

SMALL = {"domain.cells": [6, 6]}


def lose(folder, how=shutil.rmtree):
    how(folder / "checkpoints")
    return contents(folder)


def emptied(folder):
    shutil.rmtree(folder)
    folder.mkdir()


def interrupt(case, folder, time, branch_from=None):
    """Ends a run at a time without saving, as a second Ctrl-C does."""

    def observer(progress, _end):
        if progress.time >= time:
            raise KeyboardInterrupt

    job = Job(folder, stack.mpi().COMM_SELF, None, False, observer)
    with pytest.raises(KeyboardInterrupt):
        job.run(lambda: case, overwrite=False, resume=True, branch_from=branch_from)


@pytest.mark.parametrize("how", [shutil.rmtree, emptied])
@pytest.mark.parametrize("wall_time", [None, 0])
def test_it_is_refused_and_nothing_changes(how, wall_time, tmp_path):
    simulate(square(SMALL), tmp_path, wall_time=wall_time)
    before = lose(tmp_path, how)
    with pytest.raises(InputError, match="checkpoints is gone or empty"):
        carry_on(tmp_path)
    with pytest.raises(InputError, match="checkpoints is gone or empty"):
        simulate(square(SMALL | {"time.end": 2}), tmp_path, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("also", ["run.log", "summary.json", "run.lock"])
def test_a_run_of_format_1_is_refused_too(also, tmp_path):
    old = shutil.copytree(Path(__file__).parent / "format-1/agents", tmp_path / "old")
    (old / also).unlink()
    before = lose(old)
    with pytest.raises(InputError, match="checkpoints is gone or empty"):
        carry_on(old)
    assert contents(old) == before


def test_with_nothing_left_to_do_it_is_finished(tmp_path):
    simulate(square(SMALL), tmp_path)
    before = lose(tmp_path)
    assert simulate(square(SMALL), tmp_path, resume=True).summary["status"] == "finished"
    with pytest.raises(InputError, match="seed was 1"):
        simulate(square(SMALL | {"seed": 2}), tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_only_a_run_that_never_had_one_starts_again(tmp_path):
    case = square(SMALL | {"checkpoint.every": 0.7})
    whole = simulate(case, tmp_path / "whole")
    interrupt(case, tmp_path / "early", 0.6)
    assert summary(tmp_path / "early")["status"] == "running"
    assert difference(carry_on(tmp_path / "early"), whole) == 0

    interrupt(case, tmp_path / "late", 0.8)
    longer = square(SMALL | {"time.end": 2})
    interrupt(longer, tmp_path / "branch", 1, branch_from=whole.path)
    for folder in (tmp_path / "late", tmp_path / "branch"):
        (folder / "run.log").unlink()
        lose(folder, emptied)
        with pytest.raises(InputError, match="checkpoints is gone or empty"):
            carry_on(folder)
