"""Which raw PETSc options a run may use, and for which solver.

People share cases, and PETSc's options can run code, write files and open sockets. So a value is
allowed only in a form that cannot name a file: a number, a switch, a method's name, or the terminal
as the place to print to. The few options that are harmful even with such values are listed by name.
"""

import re
from collections.abc import Mapping
from typing import Any

from hpccrime.errors import InputError, one_line
from hpccrime.models.burglary.fields import PLAIN

_SOLVERS = (*(each.solver for each in PLAIN.state), "newton")
_HARMFUL_WORDS = {
    *("python", "matlab", "saws", "socket", "viewer", "draw", "plot", "lg"),
    *("file", "filename", "dir", "tmpdir", "path", "ooc", "save", "load", "dump", "debug"),
}
#: Options with these endings open a window or a file, though their names have no harmful word.
_HARMFUL_ENDINGS = (
    *("mumps_icntl_22", "asm_print_subdomains", "bddc_check_level", "nedelec_print"),
    *("snes_mf_jorge", "snes_mf_compute_err", "snes_mf_freq_err"),
    *("krylov_monitor", "vi_monitor_residual"),
)
_PRINTING_WORDS = {"view", "monitor", "reason", "rate", "residual"}
_CHOOSING_WORDS = {
    *("type", "dtype", "outtype", "coarseparttype", "fineparttype", "kind", "pcs", "sneses"),
    *("package", "algorithm", "via", "side", "test", "schedule", "precondition", "galerkin"),
    *("space", "precision", "ordering", "strategy", "scale", "norm", "sym", "qn"),
    *("colperm", "rowperm", "fact", "factor", "iterrefine", "milu"),
}

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
_PLAIN = re.compile(
    rf"|{_NUMBER}([-,:] ?{_NUMBER})*|true|false|yes|no|on|off|inf"
    r"|(petsc_)?(default|decide|determine|current|unlimited)",
    re.ASCII | re.IGNORECASE,
)
_METHODS = re.compile(r"[a-z0-9][\w+,-]*(/jacobi)?", re.ASCII | re.IGNORECASE)
#: Matches a PETSc viewer (type:file:format) for the terminal. "STDOUT" in capitals would be a file.
_TERMINAL = re.compile(r"(ascii)?(:(stdout|stderr)?(:[a-zA-Z_]*)?)?")
#: These options set MUMPS's Fortran output units. Any unit but the terminal's creates a file.
_MUMPS_UNIT = re.compile(r"mumps_icntl_[123]$")


def is_harmless(name: str, value: Any) -> bool:
    if not re.fullmatch(r"\w+", name, re.ASCII):
        return False
    name, text = name.lower(), str(value)
    words = set(name.split("_"))
    if words & _HARMFUL_WORDS:
        return False
    if name.endswith(_HARMFUL_ENDINGS):
        return name.endswith("icntl_22") and text == "0"
    if _MUMPS_UNIT.search(name):
        return bool(re.fullmatch(r"0|6|-[0-9]+", text))
    if _PLAIN.fullmatch(text) and not (words & _PRINTING_WORDS and ":" in text):
        return True
    if words & _PRINTING_WORDS:
        return bool(_TERMINAL.fullmatch(text)) or (name.endswith("rate_type") and text.isalpha())
    is_method = _METHODS.fullmatch(text) and not _HARMFUL_WORDS & set(text.lower().split(","))
    return bool(words & _CHOOSING_WORDS and is_method)


def harmless(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the safe options, with their names in lower case, as PETSc ignores letter case."""
    return {name.lower(): value for name, value in options.items() if is_harmless(name, value)}


def options_for(solver: str, raw: Mapping[str, Any]) -> dict[str, Any]:
    """Return the safe options for one solver. Those with its name as a prefix take priority."""
    raw, own = harmless(raw), f"{solver}_"
    general = {key: value for key, value in raw.items() if not key.startswith(_SOLVERS)}
    return general | {key.removeprefix(own): v for key, v in raw.items() if key.startswith(own)}


def refusal(error: Exception) -> InputError:
    reason = str(error).strip().splitlines()[-1].partition("] ")[2]
    return InputError(
        f"PETSc refused solver.petsc ({one_line(reason or error)}). Check the options."
    )
