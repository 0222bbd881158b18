"""Applies an iteration's increment to a field, and measures it, in one pass over the nodes."""

from hpccrime.jit.generated import compiled, listed, statements
from hpccrime.pde.assembly.space import Vector
from hpccrime.pde.solvers.convergence import ChangeSums
from hpccrime.pde.system import System
from hpccrime.terms import leaves, unwrapped

_LOOPS = """def generated(weights, change, u, {arguments}):
    squares = size = not_positive = 0.0
    for i in range(len(weights)):
        step = change[i]; value = u[i] + step; u[i] = value; {formulas}
        squares += weights[i] * step * step
        size += weights[i] * (field - step) * (field - step)
        not_positive += 1.0 if field <= 0 else 0.0
    for i in range(len(weights), len(u)):
        value = u[i] + change[i]; u[i] = value; {formulas}
    return squares, size, not_positive
"""


class Correction:
    """Adds the vector `change` to one unknown, and updates the formulas that depend on it."""

    def __init__(self, system: System, field: int, change: Vector) -> None:
        self._system, self._change = system, change
        unknown, moving = system.definition.unknowns[field], system.moving[field]
        results = {f"out{k}[i]": term for k, term in enumerate(moving)}
        results["field"] = unwrapped(system.definition.fields[field])
        inputs = [leaf for leaf in leaves(*results.values()) if leaf is not unknown]
        code = {leaf: f"a{k}[i]" for k, leaf in enumerate(inputs)} | {unknown: "value"}
        arguments = listed("out", moving) + listed("a", inputs)
        self._loop = compiled(
            _LOOPS.format(arguments=arguments, formulas=statements(results, code))
        )
        self._arrays = [system.weights, change.array, system.arrays[field], *moving.values()]
        self._arrays += [system.known[leaf] for leaf in inputs]

    def apply(self) -> ChangeSums:
        """Add the present values of `change`, and return their measures. Collective."""
        if self._system.space.comm.size > 1:
            with self._system.phases("halo"):
                self._change.update_ghosts()
        sums: ChangeSums = self._loop(*self._arrays)
        return sums
