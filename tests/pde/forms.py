"""A model's weak form in UFL, which DOLFINx assembles to check our kernels."""

import operator
from collections.abc import Mapping
from typing import Any

import ufl

from hpccrime.equations.balance import Equation
from hpccrime.terms import FUNCTIONS, Arithmetic, Term, evaluate

_UFL: Arithmetic = {
    "number": ufl.as_ufl,
    "add": operator.add,
    "multiply": operator.mul,
    "inverse": lambda a: 1 / a,
    "power": operator.pow,
    "select": lambda a, b, c: ufl.conditional(ufl.gt(a, 0), b, c),
    **{name: getattr(ufl, name.replace("log", "ln")) for name in FUNCTIONS},
}


def weak_form(equation: Equation, functions: Mapping[Term, Any], u_t: Any, v: Any) -> Any:
    """Return the UFL integrand (∂u/∂t − source)v − flux·∇v, with `functions` for the leaves."""
    source, *parts = evaluate(equation.terms, functions, _UFL)
    pairs = zip(parts[::2], parts[1::2], strict=True)
    return (u_t - source) * v - sum(k * ufl.dot(ufl.grad(w), ufl.grad(v)) for w, k in pairs)
