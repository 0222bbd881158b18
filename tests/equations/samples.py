"""Variants that the tests share."""

import runpy

import numpy as np

from hpccrime import Balance, Field, Variant
from tests.support import CHECKOUT

EXAMPLES = CHECKOUT / "docs/examples"
EXAMPLE = runpy.run_path(str(EXAMPLES / "watchfulness.py"))
WATCHFUL = EXAMPLE["variant"]


def plain(u, grad, p):
    """The standard model, written in another way."""
    crime = u.A * u.rho
    return {
        "B": Balance(source=-u.B + crime, flux=grad(u.B) * -p.eta),
        "rho": Balance(
            source=-(crime - p.generation), flux=-(grad(u.rho) - u.rho / u.A * grad(u.A) * 2)
        ),
        "crime_rate": crime,
    }


def changed(changes, **options):
    """The standard model, with what `changes(u, grad, p)` gives in place of its own."""
    return Variant(lambda *given: plain(*given) | changes(*given), **options)


def _everything(u, grad, p):
    return {
        "rho": Balance(
            source=np.tanh(u.C) - u.rho * u.A**1.5 + np.sqrt(u.M) * (u.C > 0.1),
            flux=-(1 + u.rho**2) * (grad(u.rho) - p.pull * u.rho * grad(u.A) / u.A),
        ),
        "C": Balance(
            source=np.sin(u.B) * np.cos(u.rho) - np.maximum(u.C, 0.2) + 2**u.M,
            flux=u.C * grad(np.log(u.M)) - abs(u.B) * grad(u.C * u.rho) + grad(p.pull),
        ),
        "M": Balance(source=np.exp(-u.M) / u.A - u.M),
    }


#: Every operation, a diffusivity that moves, and a field with no flux.
EVERYTHING = changed(
    _everything,
    fields={"C": Field(initial=1), "M": Field(initial=1, positive=True)},
    parameters={"pull": 1.5},
)
