"""What a case is loaded from, in a form that can be handed to another process."""

import os
import pickle
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from hpccrime.case.loading import load_case
from hpccrime.case.schema import Case
from hpccrime.errors import InputError, one_line
from hpccrime.models.variant import Variant

Source = Case | str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Recipe:
    """The arguments of `load_case`, which may hold a user's functions, arrays and variant."""

    source: Source
    overrides: Mapping[str, Any] | None = None
    variant: Variant | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.overrides, Mapping | None):
            raise InputError('overrides must be a dict, such as {"time.end": 10}.')

    def load(self, more_overrides: Mapping[str, Any] | None = None) -> Case:
        source = os.fspath(self.source) if isinstance(self.source, os.PathLike) else self.source
        overrides = {**(self.overrides or {}), **(more_overrides or {})}
        return load_case(source, overrides, variant=self.variant)

    def pack(self) -> bytes:
        """Pickle the recipe. Code from a script or a notebook goes along whole. Code from a module
        goes by its name, so the search path for modules goes along too."""
        try:
            return pickle.dumps((sys.path, cloudpickle.dumps(self)))
        except (pickle.PicklingError, TypeError, ValueError) as error:
            raise InputError(
                f"the case cannot be sent to the processes that run it ({one_line(error, 80)}). "
                "Its functions must not use an open file, a lock or a Simulation: use arrays."
            ) from None


@contextmanager
def handing_over(packed: bytes, folder: Path) -> Iterator[str]:
    """Yield the name of a private file in `folder` for `receive`, and delete it afterwards."""
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".case-", suffix=".pickle") as file:
        file.write(packed)
        file.flush()
        yield file.name


def receive(path: str) -> Recipe:
    """Unpack a recipe. This runs its code, so `path` must come from `handing_over`."""
    sys.path[:], pickled = pickle.loads(Path(path).read_bytes())
    recipe: Recipe = pickle.loads(pickled)
    return recipe
