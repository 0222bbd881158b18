import shutil
import sys

import pytest
from hypothesis import settings

from hpccrime import stack

stack.limit_threads()
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")
#: These files go first, so that no core is left idle at the end.
LONGEST = ("test_commands.py", "test_docs.py", "test_launched.py", "test_recovery.py")


def pytest_collection_modifyitems(config, items):
    """Tests marked `mpi` run under a launcher, which tests/parallel/test_launched.py starts."""
    if not (config.getoption("--with-mpi") or config.getoption("--only-mpi")):
        items[:] = [item for item in items if not item.get_closest_marker("mpi")]
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture
def hpccrime_says(monkeypatch, capsys):
    """Runs a command that needs no ranks in this process, which is much quicker."""
    from hpccrime.cli import main
    from hpccrime.driver.stopping import listening

    def says(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["hpccrime", *map(str, arguments)])
        # A command sets signal handlers for the rest of its process, which `listening` undoes.
        with pytest.raises(SystemExit) as ended, listening():
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == code, err
        if code == 2:
            assert len(err.splitlines()) == 1, err
        return err if code else out

    return says


@pytest.fixture(scope="session")
def reader():
    pytest.importorskip("selenium")
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not installed")
    from scaling.pages import offline_browser
    from tests.browsing import Reader

    with offline_browser() as browser:
        yield Reader(browser)


@pytest.fixture(scope="session")
def spotted_city(tmp_path_factory):
    """A finished run on Chicago that has hotspots, and real units."""
    from tests.support import city, simulate

    changes = {
        "domain.size": "500 m",
        "time.end": 50,
        "output.every": 5,
        "time.scheme": "bdf2",
        "time.accuracy": 3e-3,
    }
    units = {
        "units.time": "15 days",
        "units.start": "2013-01-01",
        "units.burglaries_per_year": 20000,
    }
    return simulate(city(changes | units), tmp_path_factory.mktemp("spotted") / "run", report=True)
