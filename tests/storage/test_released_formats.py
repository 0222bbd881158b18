"""Run directories that released versions wrote. Never make them again: add one for a new format."""

import shutil
from pathlib import Path

import pytest

import hpccrime
from tests.support import carry_on, difference, simulate

STORED = sorted(Path(__file__).parent.glob("format-*/*"))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_it_opens_whole_and_resumes(stored, tmp_path, hpccrime_says):
    old = hpccrime.open_run(shutil.copytree(stored, tmp_path / "old"))
    assert old.times.tolist() == pytest.approx([0, 0.5, 1], abs=0.13)
    assert old.history["step"][-1] == old.summary["steps"]
    assert old.field("A").max() == old.summary["A"]["max"]
    hpccrime_says("report", old.path)
    extended = carry_on(old.path, {"time.end": 2})
    assert len(extended.summary["restarts"]) == 1
    fresh = simulate(hpccrime.load_case(stored / "case.toml", {"time.end": 2}), tmp_path / "fresh")
    assert difference(extended, fresh) < 1e-6


def test_every_writer_has_one():
    assert {"pde-adios2", "pde-adios4dolfinx", "agents"} <= {path.name for path in STORED}
