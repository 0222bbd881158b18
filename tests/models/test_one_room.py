"""Each rule is written once, and only its model knows it.

The first tests edit one line in a copy of the package, as a researcher would.
"""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.models.police.samples import SMALL, STRATEGIES, police
from tests.support import CHECKOUT, ENVIRONMENT

PACKAGE = CHECKOUT / "hpccrime"
SCRIPT = """
import json, sys, hpccrime
found = []
for settings in json.load(sys.stdin):
    with hpccrime.Simulation(hpccrime.load_case("police-case2", settings)) as simulation:
        simulation.advance()
        names = ("A", "crime_rate", "crime_integral")
        found.append([simulation.field(name).tolist() for name in names])
print(json.dumps(found))
"""


def fields_of(home, cases):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        input=json.dumps([SMALL | each for each in cases]),
        cwd=home,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return np.array(json.loads(done.stdout))


def edited(folder, file, old, new):
    shutil.copytree(PACKAGE, folder / "hpccrime", ignore=shutil.ignore_patterns("__pycache__"))
    path = folder / "hpccrime/models/burglary" / file
    assert path.read_text("utf-8").count(old) == 1
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    return folder


@pytest.mark.slow
def test_a_term_of_burglarys_equations_reaches_the_police(tmp_path):
    cases = [{"police": None, "parameters.eta": 0.2}]
    cases += [police(each) | {"parameters.eta": 0.2} for each in STRATEGIES]
    home = edited(tmp_path, "equations.py", "-p.eta * grad", "-2 * p.eta * grad")
    doubled = fields_of(CHECKOUT, [each | {"parameters.eta": 0.4} for each in cases])
    assert np.abs(fields_of(home, cases) - doubled).max() < 1e-8
    assert np.abs(fields_of(CHECKOUT, cases) - doubled).max(axis=(1, 2)).min() > 0.01


@pytest.mark.slow
def test_the_chance_of_a_strike_reaches_every_lattice_kernel(tmp_path):
    one_step = {"time.end": 1 / 64, "agents.boost": 1e-4}
    cases = [
        one_step | force | {"model": kind, "parameters.eta": eta}
        for kind, eta in (("agents", 0.2), ("lattice", 0.2), ("lattice", "0.2 + x/40"))
        for force in ({"police": None}, police("delayed"), police("optimal"))
    ]
    home = edited(tmp_path, "site_rule.py", "(A * unguarded * dt)", "(2 * A * unguarded * dt)")
    changed, plain = (fields_of(each, cases)[:, 1:].sum(axis=2) for each in (home, CHECKOUT))
    # (1 − e⁻²ˣ) / (1 − e⁻ˣ) is 1 + e⁻ˣ, and x is about 0.02.
    assert changed / plain == pytest.approx(1.98, abs=0.05)


@pytest.mark.slow
def test_the_fast_mean_does_not_ignore_another_perceived_attractiveness(tmp_path):
    cases = [{"model": "lattice", "police": None, "parameters.eta": e} for e in (0.2, "0.2 + 0*x")]
    home = edited(tmp_path, "site_rule.py", "(B + static)", "(B + 20 * static)")
    constant, general = fields_of(home, cases)
    assert constant == pytest.approx(general, abs=1e-12)
    assert np.abs(constant - fields_of(CHECKOUT, cases[:1])).max() > 0.01


@pytest.mark.parametrize("room", ["pde", "driver", "storage", "agents", "equations", "fields"])
def test_solvers_never_name_the_police(room):
    words = re.compile(r"polic(e|ing)|officer|patrol|on.duty|known.crime|\bdelayed\b", re.I)
    assert words.search((PACKAGE / "models/police/keys.py").read_text("utf-8"))
    files = list((PACKAGE / room).rglob("*.py"))
    assert files
    assert not [path for path in files if words.search(path.read_text("utf-8"))]


@pytest.mark.parametrize(
    "room", ["pde", "driver", "agents", "equations", "fields", "models/police"]
)
def test_solvers_and_police_never_name_the_outings(room):
    words = re.compile(r"\boutings?\b|giving.up|\bresting\b|burglars\.re", re.I)
    assert words.search((PACKAGE / "models/outings/keys.py").read_text("utf-8"))
    assert not [p for p in (PACKAGE / room).rglob("*.py") if words.search(p.read_text("utf-8"))]
