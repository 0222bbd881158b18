"""`make paper` takes hours to reach its pictures, so one is drawn here from a small run."""

import pytest

from scaling.paper import pictures, runs
from tests.support import simulate, square


def test_a_map_of_the_paper_shows_its_run(tmp_path):
    run = simulate(square(), tmp_path / runs.published_run("case2").name)
    image = pictures.maps(tmp_path, [[("case2", 1)]]).axes[0].images[0].get_array()
    assert image.mean() == pytest.approx(run.summary["A"]["mean"], rel=0.01)
