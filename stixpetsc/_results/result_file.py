"""A result in an HDF5 file, laid out as docs/files.md describes."""

from __future__ import annotations

import dataclasses
import os
import uuid
from collections.abc import Iterator
from functools import partial

import h5py
import numpy as np

from .._case.model import Case
from .._errors import FileError
from .._physics.floquet import harmonic_numbers
from .._physics.stack import POLARIZATIONS
from .atomic import PathLike
from .currents import Currents
from .orders import ORDER_TABLE, SIDES
from .result import Balance, Result
from .storage import (
    create_file,
    open_file,
    read_json,
    read_stored_case,
    read_text,
    write_array,
    write_case,
    write_json,
    write_text,
)
from .stored_currents import Piece, joined, read_mesh, read_pieces, stream_to_root, write_currents

_UNITS = {"frequency": "Hz", "theta": "degree", "phi": "degree"}
_CODES = {"side": SIDES, "polarization": POLARIZATIONS}


def save_result(result: Result, path: PathLike, *, overwrite: bool = False) -> None:
    """Collective over the ranks that solved for it. Raises FileError on each."""
    currents = result._currents

    def write(pieces: Iterator[Piece]) -> None:
        with create_file(path, "result", overwrite=overwrite) as file:
            write_text(file, "file_id", uuid.uuid4().hex)
            write_case(file, result.case)
            write_history(file, result.iterations, result.residual, result.residual_history)
            _write_summary(file, result)
            _write_orders(file, result._table)
            write_currents(file, result.case, currents.mesh, pieces)

    stream_to_root(currents, write)


def load_result(path: PathLike) -> Result:
    """Read a result file. Raises FileError. Not collective, and needs neither MPI nor PETSc.

    The file is closed again. Its currents are read when first needed, which raises FileError if it has been replaced.
    """
    with open_file(path, "result") as file:
        case = read_stored_case(file)
        iterations, residual, history = read_history(file)
        return Result(
            case=case,
            balance=Balance(**{f.name: float(file.attrs[f"balance_{f.name}"]) for f in dataclasses.fields(Balance)}),
            iterations=iterations,
            residual=residual,
            residual_history=history,
            unknowns=int(file.attrs["unknowns"]),
            ranks=int(file.attrs["ranks"]),
            preconditioner=read_text(file, "preconditioner"),
            coupling=read_text(file, "coupling"),
            seconds=dict(read_json(file, "seconds")),
            profile=dict(read_json(file, "profile")),
            warnings=tuple(map(str, read_json(file, "warnings"))),
            versions=dict(read_json(file, "versions")),
            _table=_read_orders(file),
            _read_currents=partial(_read_currents, os.path.realpath(path), read_text(file, "file_id"), case),
        )


def write_history(file: h5py.File, iterations: int, residual: float, history: np.ndarray) -> None:
    """How far a solve has come. Not collective."""
    file.attrs["iterations"], file.attrs["residual"] = iterations, residual
    write_array(file, "iteration", np.arange(len(history)))
    write_array(file, "residual_history", history, ["iteration"])


def read_history(file: h5py.File) -> tuple[int, float, np.ndarray]:
    """The iterations, the residual and its history. Not collective."""
    return int(file.attrs["iterations"]), float(file.attrs["residual"]), file["residual_history"][()]


def _write_summary(file: h5py.File, result: Result) -> None:
    if result.case.title:
        write_text(file, "title", result.case.title)
    file.attrs["unknowns"], file.attrs["ranks"] = result.unknowns, result.ranks
    write_text(file, "preconditioner", result.preconditioner)
    write_text(file, "coupling", result.coupling)
    for name, value in dataclasses.asdict(result.balance).items():
        file.attrs[f"balance_{name}"] = value
    for name in ("seconds", "profile", "versions"):
        write_json(file, name, dict(getattr(result, name)))
    write_json(file, "warnings", result.warnings)


def _write_orders(file: h5py.File, table: np.ndarray) -> None:
    write_array(file, "order", np.arange(len(table)))
    for name in ORDER_TABLE.names or ():
        dataset = write_array(file, f"order_{name}", table[name], ["order"])
        if name in _UNITS:
            write_text(dataset, "units", _UNITS[name])
        if name in _CODES:
            dataset.attrs["flag_values"] = np.arange(len(_CODES[name]), dtype=np.int8)
            write_text(dataset, "flag_meanings", " ".join(_CODES[name]))


def _read_orders(file: h5py.File) -> np.ndarray:
    table = np.empty(len(file["order"]), dtype=ORDER_TABLE)
    for name in ORDER_TABLE.names or ():
        table[name] = file[f"order_{name}"][()].reshape(table.shape)
    if not all(np.isin(table[name], range(len(codes))).all() for name, codes in _CODES.items()):
        raise ValueError("an order has an unknown side or polarization")
    return table


def _read_currents(path: str, file_id: str, case: Case) -> Currents:
    with open_file(path) as file:
        if "file_id" not in file.attrs or read_text(file, "file_id") != file_id:
            raise FileError(f"{path} has been replaced since this result was loaded, so its currents are gone.")
        mesh, count = read_mesh(file, case), case.grid.harmonics
        return Currents(mesh, harmonic_numbers(count), joined(read_pieces(file, case, mesh, 0, count), 0, count, mesh))
