"""Formulas in x, y and t. They are checked against a whitelist and run by NumPy, never `eval`."""

import ast
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import one_line, suggestion
from hpccrime.settings.slips import likely_slip

MOST_CHARACTERS = 2000
_MOST_DEPTH = 200

_UNARY = "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign floor ceil".split()
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _UNARY},
    **{a + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan") for a in ("a", "arc")},
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "clip": np.clip,
    "where": np.where,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# `^`, `&` and `|` are rewritten, since Python's precedence for them is wrong for a formula.
_SPELLINGS = str.maketrans({"^": "**", "&": " and ", "|": " or ", "−": "-", "×": "*", "π": "pi"})

_Compiled = Callable[[dict[str, Any]], Any]


class Expression:
    """A parsed formula. Text that is not a formula raises ValueError, with a reason and a fix."""

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise ValueError(f"is longer than {MOST_CHARACTERS} characters. Shorten it.")
        self.text = text
        self.is_constant, self.uses_time = True, False
        source = " ".join(text.lower().translate(_SPELLINGS).split())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal("is not arithmetic", likely_slip(source)) from None
        self._compiled = self._compile(tree.body, 0)

    def __call__(
        self, x: Floats, y: Floats, uniform: Callable[[], Floats], t: float = 0.0
    ) -> Floats:
        """Evaluate the formula at the points. `uniform` gives `bernoulli` its random numbers."""
        with np.errstate(all="ignore"):
            return np.asarray(self._compiled({"x": x, "y": y, "t": float(t), "uniform": uniform}))

    def constant(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._compiled({}))

    def _refusal(self, reason: str, fix: str | None = None) -> ValueError:
        fix = fix or 'Write a number, or a formula such as "1 + exp(-x^2)".'
        return ValueError(f'"{one_line(self.text, 60)}" {reason}. {fix}')

    def _compile(self, node: ast.expr, depth: int) -> _Compiled:
        if depth > _MOST_DEPTH:
            raise self._refusal("is nested too deeply", "Simplify it.")

        def applied(function: Callable[..., Any], operands: list[ast.expr]) -> _Compiled:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda known: np.asarray(function(*(part(known) for part in parts)), float)

        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(str(+value))  # Via str, a huge integer gives inf and not an error.
                return lambda _: number
            case ast.Name(id="pi" | "e" as name):
                return lambda _: getattr(np, name)
            case ast.Name(id="x" | "y" | "t" as name):
                self.uses_time |= name == "t"
                self.is_constant = False
                return lambda known: known[name]
            case ast.Name(id=name):
                raise self._refusal(f"uses the unknown name {name}", "Use x, y, t, pi and numbers.")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return applied(_OPERATORS[type(op)], [operand])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return applied(_OPERATORS[type(op)], [left, right])
            case ast.BoolOp(op=logic, values=values):
                return applied(lambda *terms: reduce(_OPERATORS[type(logic)], terms), values)
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(
                type(op) in _OPERATORS for op in ops
            ):
                return applied(lambda *terms: _chain(ops, terms), [left, *rest])
            case ast.Call(func=ast.Name(id="bernoulli"), args=[argument], keywords=[]):
                self.is_constant = False
                chance = self._compile(argument, depth + 1)
                return lambda known: (known["uniform"]() < chance(known)).astype(float)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in (names := [*_FUNCTIONS, "bernoulli"]):
                    fix = suggestion(name, names)
                    raise self._refusal(f"calls the unknown function {name}", fix)
                function = _FUNCTIONS.get(name, np.positive)
                count = function.nin if isinstance(function, np.ufunc) else 3
                if (given := len(arguments)) != count:
                    raise self._refusal(f"gives {name} {given} arguments", f"Give {count}.")
                return applied(function, arguments)
            case ast.Tuple():
                raise self._refusal(
                    "has a stray comma", "Write decimals with a point, and thousands as in 20000."
                )
        raise self._refusal("is not arithmetic")


def _chain(comparisons: list[ast.cmpop], terms: tuple[Any, ...]) -> Any:
    links = (_OPERATORS[type(op)](*terms[i : i + 2]) for i, op in enumerate(comparisons))
    return reduce(np.logical_and, links)
