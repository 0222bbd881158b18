"""Arithmetic in x, y and t, parsed against a whitelist and evaluated with NumPy. Never `eval`."""

import ast
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import one_line, suggestion

MOST_CHARACTERS = 2000
_MOST_DEPTH = 200

_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(np, name))
        for name in ("sin cos tan sinh cosh tanh exp log log10 sqrt abs sign floor ceil").split()
    },
    **{
        prefix + name: (1, getattr(np, "arc" + name))
        for name in ("sin", "cos", "tan")
        for prefix in ("a", "arc")
    },
    "atan2": (2, np.arctan2),
    "hypot": (2, np.hypot),
    "pow": (2, np.power),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "minimum": (2, np.minimum),
    "maximum": (2, np.maximum),
    "clip": (3, np.clip),
    "where": (3, np.where),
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
# In Python `^`, `&` and `|` bind in ways that nobody who writes a formula means.
_SPELLINGS = str.maketrans({"^": "**", "&": " and ", "|": " or ", "−": "-", "×": "*", "π": "pi"})

_Variables = dict[str, Callable[[], Any]]
_Compiled = Callable[[_Variables], Any]


class Expression:
    """A formula. Raises ValueError, with the reason and the fix, if it is anything else."""

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise ValueError(f"is longer than {MOST_CHARACTERS} characters. Shorten it.")
        self.text = text
        self.is_constant, self.uses_time = True, False
        try:
            with warnings.catch_warnings(action="ignore"):
                source = " ".join(text.lower().translate(_SPELLINGS).split())
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal("is not arithmetic") from None
        self._compiled = self._compile(tree.body, 0)

    def __call__(
        self, x: Floats, y: Floats, uniform: Callable[[], Floats], t: float = 0.0
    ) -> Floats:
        """Values at the points, or one value if constant. `uniform` feeds `bernoulli`."""
        known: _Variables = {"x": lambda: x, "y": lambda: y, "t": lambda: float(t)}
        with np.errstate(all="ignore"):
            return np.asarray(self._compiled(known | {"uniform": uniform}))

    def constant(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._compiled({}))

    def _refusal(
        self, reason: str, fix: str = 'Write a formula such as "1 + exp(-x^2)".'
    ) -> ValueError:
        return ValueError(f'"{one_line(self.text, 60)}" {reason}. {fix}')

    def _compile(self, node: ast.expr, depth: int) -> _Compiled:
        if depth > _MOST_DEPTH:
            raise self._refusal("is nested too deeply", "Simplify it.")

        def applied(function: Callable[..., Any], operands: list[ast.expr]) -> _Compiled:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda known: np.asarray(function(*(part(known) for part in parts)), float)

        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(str(+value))  # Through text, so that a huge integer becomes inf.
                return lambda _: number
            case ast.Name(id="pi" | "e" as name):
                return lambda _: getattr(np, name)
            case ast.Name(id="x" | "y" | "t" as name):
                self.uses_time |= name == "t"
                self.is_constant = False
                return lambda known: known[name]()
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
                    raise self._refusal(
                        f"calls the unknown function {name}", suggestion(name, names)
                    )
                count, function = _FUNCTIONS.get(name, (1, np.positive))
                if len(arguments) != count:
                    raise self._refusal(
                        f"gives {name} {len(arguments)} arguments", f"Give {count}."
                    )
                return applied(function, arguments)
            case ast.Tuple():
                raise self._refusal("has a stray comma", "Write decimals with a point, as in 0.5.")
        raise self._refusal("is not arithmetic")


def _chain(comparisons: list[ast.cmpop], terms: tuple[Any, ...]) -> Any:
    links = (_OPERATORS[type(op)](*terms[i : i + 2]) for i, op in enumerate(comparisons))
    return reduce(np.logical_and, links)
