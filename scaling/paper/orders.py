"""The convergence studies of docs/verification.md."""

import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from scaling import exact
from scaling.commands import Rows

CELLS = ("quadrilateral", "triangle")


def _errors(errors: Sequence[float]) -> dict[str, object]:
    shown = ", ".join(f"{each:.1e}" for each in errors)
    return {"errors": shown, "order": f"{exact.orders(list(errors))[-1]:.2f}"}


def manufactured() -> Rows:
    rows = []
    for cell, degree in product(CELLS, (1, 2)):
        settings = {"domain.cell": cell, "solver.degree": degree, "time.scheme": "bdf2"}
        errors = [exact.manufactured_error(n, 200, 0.1, settings) for n in (8, 16, 32)]
        rows.append(
            {"cells": cell, "scheme": f"degree {degree}", "refined": "8², 16², 32² cells"}
            | _errors(errors)
        )
    for cell, scheme in product(CELLS, ("euler", "bdf2")):
        settings = {"domain.cell": cell, "solver.degree": 2, "time.scheme": scheme}
        errors = [exact.manufactured_error(48, n, 1.0, settings) for n in (8, 16, 32)]
        rows.append(
            {"cells": cell, "scheme": scheme, "refined": "8, 16, 32 steps"} | _errors(errors)
        )
    return rows


def reference(solutions: Path) -> Rows:
    schemes = {
        "Galerkin": {},
        "fitted": {"solver.discretization": "fitted"},
        "lattice": {"model": "lattice"},
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for path, scheme in product(sorted(solutions.glob("*.json")), schemes):
            errors = [
                exact.reference_errors(
                    path, Path(folder), n, schemes[scheme] | {"time.step": 20.48 / n**2}
                )
                for n in (32, 64, 128)
            ]
            row: dict[str, object] = {"problem": path.stem, "scheme": scheme}
            for column, name in enumerate(("A", "ρ")):
                found = _errors([each[column] for each in errors])
                row |= {f"errors of {name}": found["errors"], f"order of {name}": found["order"]}
            rows.append(row)
    return rows
