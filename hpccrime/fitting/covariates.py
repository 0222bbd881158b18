"""Reads covariates: maps such as housing density, whose fitted powers multiply the crime risk."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from hpccrime.arrays import Floats
from hpccrime.case.loading import parse_value
from hpccrime.case.messages import explain
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.fields.coefficients import term_at
from hpccrime.fields.shore import Shore
from hpccrime.fields.sources import read_term
from hpccrime.fitting.cells import Cells
from hpccrime.geometry.lattice import full_lattice
from hpccrime.settings.data_fields import DataTerm

MOST_COVARIATES = 8
#: This share of a covariate's mean is added to it, so that no place gets a risk of 0.
_FLOOR = 0.05
_SAMPLES_A_SIDE = 3


def as_terms(texts: Sequence[str]) -> list[DataTerm]:
    """Parse the --covariate options. Each is a GeoTIFF's name, or a `DataTerm` as a TOML table."""
    if len(texts) > MOST_COVARIATES:
        raise InputError(
            f"--covariate is given {len(texts)} times; the limit is {MOST_COVARIATES}."
        )
    terms = []
    for text in texts:
        is_raster = text.lower().endswith((".tif", ".tiff"))
        table = {"kind": "raster", "file": text} if is_raster else parse_value(text)
        with naming(f"--covariate {one_line(text, 60)}"):
            if not isinstance(table, dict):
                raise InputError(
                    "it is neither a GeoTIFF nor a table. Write it like "
                    """'{kind = "polygons", file = "tracts.gpkg", column = "homes_per_km2"}'."""
                )
            try:
                terms.append(term := DataTerm.model_validate(table))
            except ValidationError as error:
                raise InputError(explain(error, DataTerm)) from None
            if term.kind == "incidents":
                raise InputError(
                    "incidents would explain themselves, and the fit already uses those of "
                    "earlier days. Remove it."
                )
        if "weight" in term.model_fields_set:
            caution(
                f"the weight of the covariate {label(term)} has no effect: its power is fitted."
            )
    return terms


def label(term: DataTerm) -> str:
    return one_line(Path(term.file).name + (f" ({term.column})" if term.column else ""), 80)


def read_covariates(terms: Sequence[DataTerm], cells: Cells) -> Floats:
    """Return each covariate by cell as log(value / mean + floor), or z-scores if some are < 0."""
    shore = Shore(full_lattice(cells.grid, cells.frame), cells.area)
    steps = cells.size * ((np.arange(_SAMPLES_A_SIDE) + 0.5) / _SAMPLES_A_SIDE - 0.5)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
    x, y = (cells.centres + offsets).reshape(-1, 2).T
    rows = np.zeros((len(terms), len(cells)))
    for row, term in zip(rows, terms, strict=True):
        with naming(f"--covariate {label(term)}"):
            data, note = read_term(term, shore)
            values = term_at(data, term, cells.frame, x, y).reshape(len(offsets), -1).mean(axis=0)
            if np.ptp(values) <= 1e-6 * np.abs(values).max():
                raise InputError(
                    "it is the same all over the city, so it tells nothing. Remove it."
                )
        if note:
            caution(f"{label(term)}: {note}.")
        if values.min() >= 0:
            row[:] = np.log(values / values.mean() + _FLOOR)
        else:
            row[:] = np.clip((values - values.mean()) / values.std(), -4, 4)
    return rows
