"""The checkpoint file: a case, the solution so far and its residual history."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._case.keys import child
from ..._case.model import Case
from ..._case.serialise import case_to_dict
from ..._discretisation.mesh import Mesh
from ..._errors import FileError
from ..._results.atomic import PathLike
from ..._results.currents import Currents
from ..._results.result_file import read_history, write_history
from ..._results.storage import create_file, open_file, read_stored_case, write_case
from ..._results.stored_currents import Piece, read_mesh, read_pieces, stream_from_root, stream_to_root, write_currents

# Keys that do not change the equations.
_FREE_KEYS = ("solver", "title", "name", "label")
# Another machine may round a unit or a waveform function differently.
_ROUNDING = 1e-12
_DIFFERENCES_SHOWN = 8


@dataclass(frozen=True)
class Standing:
    """How far a solve has come. `history` [iteration] includes iteration 0."""

    iterations: int
    residual: float
    history: np.ndarray


def write_checkpoint(path: PathLike, case: Case, standing: Standing, currents: Currents, *, overwrite: bool) -> None:
    """Collective. Raises FileError on every rank."""

    def write(pieces: Iterator[Piece]) -> None:
        with create_file(path, "checkpoint", overwrite=overwrite) as file:
            write_case(file, case)
            write_history(file, standing.iterations, standing.residual, standing.history)
            write_currents(file, case, currents.mesh, pieces)

    stream_to_root(currents, write)


def read_checkpoint(path: PathLike) -> tuple[Case, Standing]:
    """All of a checkpoint but its currents. Raises FileError. Not collective."""
    with open_file(path, "checkpoint") as file:
        return read_stored_case(file), Standing(*read_history(file))


def read_standing(path: PathLike, case: Case) -> Standing:
    """Raises FileError, naming the keys that differ, unless the checkpoint is of `case`. Not collective."""
    stored, standing = read_checkpoint(path)
    if differences := case_differences(stored, case):
        if len(differences) > _DIFFERENCES_SHOWN:
            differences[_DIFFERENCES_SHOWN:] = [f"and {len(differences) - _DIFFERENCES_SHOWN} more"]
        advice = "Name another checkpoint, or delete this one to start afresh."
        raise FileError("\n".join([f"{path} is a checkpoint of a different case:", *differences, advice]))
    return standing


def read_solution(path: PathLike, case: Case, mesh: Mesh, owned: int, comm: Any) -> np.ndarray:
    """Collective. This rank's share [`owned` harmonic, unknown], whatever the ranks that wrote it. Rank 0 reads."""

    def pieces(start: int, stop: int) -> Iterator[Piece]:
        with open_file(path, "checkpoint") as file:
            stored = read_mesh(file, case)
            if stored.components != mesh.components or not np.array_equal(stored.active, mesh.active):
                raise FileError(
                    f"{path} has other unknowns than this version gives its case. Delete it to start afresh."
                )
            yield from read_pieces(file, case, mesh, start, stop)

    return stream_from_root(comm, mesh, owned, pieces)


def case_differences(stored: Case, wanted: Case) -> list[str]:
    """One line for each key on which the equations differ. Functions are compared by samples. Not collective."""
    first, second = (case_to_dict(case) | {"stixel": _sizes(case)} for case in (stored, wanted))
    return list(_differences(first, second, ""))


def _sizes(case: Case) -> dict[str, float]:
    return dict(zip(("size_x", "size_y"), case.stixel.size, strict=True))


def _differences(stored: Any, wanted: Any, key: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        names = ["waveform"] if stored.get("waveform") != wanted.get("waveform") else stored | wanted
        for name in names:
            if name not in _FREE_KEYS:
                yield from _differences(stored.get(name), wanted.get(name), child(key, name))
    elif isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        scale = max((abs(item) for item in stored if isinstance(item, float)), default=0)
        for index, (first, second) in enumerate(zip(stored, wanted, strict=True)):
            if not _equal(first, second, scale):
                yield from _differences(first, second, child(key, index))
                if not isinstance(first, dict):  # One sample stands for a whole table.
                    break
    elif not _equal(stored, wanted, 0):
        yield f"{key}: {_brief(stored)} in the file, {_brief(wanted)} now"


def _equal(first: Any, second: Any, scale: float) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_ROUNDING, abs_tol=_ROUNDING * scale)
    return bool(first == second)


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return "absent" if value is None else "a table" if isinstance(value, dict) else repr(value)[:60]
