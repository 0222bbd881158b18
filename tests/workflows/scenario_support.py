"""Scenarios of the stored fit of a small town, run in this process."""

import json
import shutil

from hpccrime import stack
from hpccrime.fitting.directory import Fit
from hpccrime.workflows.scenarios import Study
from tests.support import CHECKOUT

TOWN = CHECKOUT / "tests/fitting/format-1"
CENTRE = 'region = { longitude = 10, latitude = 50, radius = "700 m" }'


def intervention(size="strength = 0.3", kind="investment", region=CENTRE):
    return f'[[intervention]]\nkind = "{kind}"\n{size}\n{region}\n'


def restless_town(folder, strength, deviation):
    """The town's fit, with its contagion moved to `strength` ± `deviation` prior deviations."""
    fit = shutil.copytree(TOWN, folder / "fit")
    stored = json.loads((fit / "fit.json").read_text())
    search, count = stored["search"], len(stored["search"]["point"])
    search["point"][:5] = strength, -1, -1, -1, -1
    search["determined"] = [True] * count
    variances = [deviation**2, *[1e-4] * (count - 1)]
    search["covariance"] = [[v * (i == k) for i in range(count)] for k, v in enumerate(variances)]
    (fit / "fit.json").write_text(json.dumps(stored, indent=2))
    return fit


def study(folder, plan, fit=TOWN, members=2, days=40):
    """Run a plan into folder/study. Return that path, and the sentences on what was dropped."""
    (folder / "plan.toml").write_text(f'time.end = "{days} days"\n{plan}')
    job = Study(Fit(fit), folder / "plan.toml", folder / "study", members, stack.mpi().COMM_SELF)
    return folder / "study", " ".join(job.run(None))


def sides(path):
    return path / "scenario", path / "baseline"
