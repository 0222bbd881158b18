"""Simulates residential burglary hotspots on real city maps.

    case = hpccrime.load_case("chicago", {"time.end": 50})
    run = hpccrime.run(case, "out")
    A = run.field("A")

The names in `__all__` are the public API. Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hpccrime.errors import HpccrimeError, InputError, RunFailed
from hpccrime.version import __version__

if TYPE_CHECKING:
    from hpccrime.case.loading import load_case
    from hpccrime.case.schema import Case
    from hpccrime.equations.balance import Balance
    from hpccrime.models.variant import Field, Variant
    from hpccrime.report.run import Run, open_run
    from hpccrime.simulation.by_hand import Simulation
    from hpccrime.verbs.checking import check
    from hpccrime.verbs.comparing import compare
    from hpccrime.verbs.fitting import fit, scenario
    from hpccrime.verbs.forecasts import backtest, forecast
    from hpccrime.verbs.reviews import brief, evaluate
    from hpccrime.verbs.running import resume, run
    from hpccrime.verbs.sweeping import sweep

__all__ = [
    "Balance",
    "Case",
    "Field",
    "HpccrimeError",
    "InputError",
    "Run",
    "RunFailed",
    "Simulation",
    "Variant",
    "__version__",
    "backtest",
    "brief",
    "check",
    "compare",
    "evaluate",
    "fit",
    "forecast",
    "load_case",
    "open_run",
    "resume",
    "run",
    "scenario",
    "sweep",
]

# The module of each public name. Each is imported on first use, to keep `hpccrime --help` fast.
_HOMES = {
    "Case": "case.schema",
    "load_case": "case.loading",
    "Run": "report.run",
    "open_run": "report.run",
    "Simulation": "simulation.by_hand",
    "Variant": "models.variant",
    "Field": "models.variant",
    "Balance": "equations.balance",
    "run": "verbs.running",
    "resume": "verbs.running",
    "forecast": "verbs.forecasts",
    "backtest": "verbs.forecasts",
    "check": "verbs.checking",
    "sweep": "verbs.sweeping",
    "fit": "verbs.fitting",
    "scenario": "verbs.fitting",
    "compare": "verbs.comparing",
    "evaluate": "verbs.reviews",
    "brief": "verbs.reviews",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpccrime' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hpccrime.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
