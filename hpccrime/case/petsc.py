"""Which raw PETSc options a run may use, and for which solver.

People share cases, and PETSc's options can run code, write files and open sockets. So a value
passes only in a form that names no file: a number, a switch, a word for an option that chooses a
method, or the terminal for one that prints. The few options that do harm even so go by name.
"""

import re
from collections.abc import Mapping
from typing import Any

from hpccrime.equations.table import PLAIN
from hpccrime.errors import InputError, one_line

_SOLVERS = (*(each.solver for each in PLAIN.state), "newton")
_HARMFUL_WORDS = {
    *("python", "matlab", "saws", "socket", "viewer", "draw", "plot", "lg"),
    *("file", "filename", "dir", "tmpdir", "path", "ooc", "save", "load", "dump", "debug"),
}
#: These open a window or a file, though no word in their names says so.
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
#: A viewer is type:file:format. Letter case matters, since "STDOUT" would be a file.
_TERMINAL = re.compile(r"(ascii)?(:(stdout|stderr)?(:[a-zA-Z_]*)?)?")
#: MUMPS prints to these Fortran units, and makes a file for any but the terminal's.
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
    """The options that may reach PETSc, in lower case: it does not tell the cases apart."""
    return {name.lower(): value for name, value in options.items() if is_harmless(name, value)}


def options_for(solver: str, raw: Mapping[str, Any]) -> dict[str, Any]:
    """The user's harmless options for one solver: those for all, then those that name it."""
    raw, own = harmless(raw), f"{solver}_"
    general = {key: value for key, value in raw.items() if not key.startswith(_SOLVERS)}
    return general | {key.removeprefix(own): v for key, v in raw.items() if key.startswith(own)}


def refusal(error: Exception) -> InputError:
    reason = str(error).strip().splitlines()[-1].partition("] ")[2]
    return InputError(
        f"PETSc refused solver.petsc ({one_line(reason or error)}). Check the options."
    )
