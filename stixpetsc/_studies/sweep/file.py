"""The sweep's HDF5 file, which xarray opens with the swept keys as dimensions. Nothing here is collective."""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._physics.stack import POLARIZATIONS
from ..._results import storage
from ..._results.atomic import PathLike
from ..._results.orders import ORDER_TABLE, SIDES
from .journal import Journal
from .names import WAVE_FIELDS
from .record import COLUMNS, STATUSES, Record
from .result import SweepAxis, SweepResult, order_fields, order_name

_ORDER_VARIABLES = ("power", "amplitude", "frequency", "theta", "phi")
_UNITS = {"frequency": "Hz", "theta": "deg", "phi": "deg", "seconds": "s"}
# Without this, xarray gives fixed-length text as bytes.
_AS_TEXT = {"_Encoding": "utf-8"}
# Entries of [point, order] that are in memory at once, and orders in one compressed chunk.
_BLOCK_ENTRIES = 2**17
_CHUNK_ORDERS = 64


def save_sweep(result: SweepResult, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the file whole or not at all. Raises FileError."""
    keys, dimensions = list(result._peaks), [axis.key for axis in result.axes]
    block = _block_shape(result.shape, len(keys))
    with storage.create_file(path, "sweep", overwrite=overwrite) as file:
        storage.write_json(file, "sweep", _header(result))
        storage.create_array(file, "amplitude", (0,), complex)  # Gives the complex type the name that netCDF needs.
        del file["amplitude"]
        for axis in result.axes:
            if axis.unit is None:
                write_texts(file, axis.key, axis.values)
            else:
                storage.write_array(file, axis.key, axis.values, **({"units": axis.unit} if axis.unit else {}))
        write_texts(file, "order", [order_name(key) for key in keys])
        for name in WAVE_FIELDS:
            column: Any = [order_fields(key)[name] for key in keys]
            if name in ("side", "polarization"):
                write_texts(file, name, column, ["order"])
            else:
                storage.write_array(file, name, np.array(column, dtype=np.int64), ["order"])

        for name, kind in COLUMNS.items():
            texts = [*STATUSES, *{getattr(record, name) for record in result._records.values() if kind is str}]
            _create(file, name, _text_array(texts).dtype if kind is str else kind, dimensions, block)
        for name in _ORDER_VARIABLES:
            _create(file, name, ORDER_TABLE[name], [*dimensions, "order"], (*block, min(len(keys), _CHUNK_ORDERS)))
            storage.write_text(file[name], "coordinates", " ".join(WAVE_FIELDS))
        for where, shape, points in _blocks(result.shape, block):
            for name, kind in COLUMNS.items():
                column = [getattr(result._record(point), name) for point in points]
                column = [_encoded(text) for text in column] if kind is str else column
                file[name][where] = np.array(column, dtype=file[name].dtype).reshape(shape)
            dense = result._dense(keys, points.start, points.stop).reshape(*shape, len(keys))
            for name in _ORDER_VARIABLES if keys else ():
                file[name][where] = dense[name]


def load_sweep(path: PathLike) -> SweepResult:
    """Read a sweep's file, and any points that a running or killed job has left in its journal. Not collective.

    Needs neither MPI nor PETSc. Raises FileError.
    """
    with storage.open_file(path, "sweep") as file:
        result = _from_header(storage.read_json(file, "sweep"))
        records = dict(_stored_records(file, result.shape))
    records.update(Journal(Path(path), result._run).new_entries())
    return dataclasses.replace(result, _records=dict(sorted(records.items())))


def write_texts(file: h5py.File, name: str, texts: Sequence[str], dimensions: Sequence[str] = ()) -> None:
    storage.write_array(file, name, _text_array(texts), dimensions, **_AS_TEXT)


def _text_array(texts: Sequence[str]) -> np.ndarray:
    """Fixed-length UTF-8, which a checksum can cover."""
    encoded = [_encoded(text) for text in texts]
    return np.array(encoded, dtype=h5py.string_dtype("utf-8", max([1, *map(len, encoded)])))


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")


def _header(result: SweepResult) -> dict[str, Any]:
    axes = [
        {"key": axis.key, "unit": axis.unit, "values": ["inf" if value == math.inf else value for value in axis.values]}
        for axis in result.axes
    ]
    versions = dict(result.versions)
    return {"axes": axes, "title": result.title, "versions": versions, "run": result._run, "case": result._reference}


def _from_header(header: dict[str, Any]) -> SweepResult:
    axes = []
    for axis in header["axes"]:
        values = [math.inf if value == "inf" and axis["unit"] is not None else value for value in axis["values"]]
        axes.append(SweepAxis(axis["key"], tuple(values), axis["unit"]))
    if not re.fullmatch("[0-9a-f]{16}", header["run"]):
        raise ValueError("the name of its run is not valid")
    return SweepResult(
        axes=tuple(axes),
        title=header["title"],
        versions=header["versions"],
        _records={},
        _reference=header["case"] and (header["case"][0], header["case"][1]),
        _run=header["run"],
    )


def _stored_records(file: h5py.File, shape: tuple[int, ...]) -> Iterator[tuple[int, Record]]:
    template = np.zeros(len(file["order"]), ORDER_TABLE)
    if file["status"].shape != shape or file["power"].shape != (*shape, template.size):
        raise ValueError("its arrays do not have the shape of its axes")
    for name in WAVE_FIELDS:
        choices = {"side": SIDES, "polarization": POLARIZATIONS}.get(name)
        template[name] = [choices.index(text.decode()) for text in file[name][()]] if choices else file[name][()]
    for where, _, points in _blocks(shape, _block_shape(shape, template.size)):
        columns = {name: file[name][where].ravel().tolist() for name in COLUMNS}
        dense = np.tile(template, (len(points), 1))
        for name in _ORDER_VARIABLES:
            dense[name] = file[name][where].reshape(dense.shape)
        for row, point in enumerate(points):
            values = {
                name: columns[name][row].decode() if COLUMNS[name] is str else columns[name][row] for name in COLUMNS
            }
            if values["status"] != "pending":
                yield point, Record(**values, orders=dense[row][np.isfinite(dense[row]["frequency"])])


def _create(file: h5py.File, name: str, dtype: Any, dimensions: list[str], chunks: tuple[int, ...]) -> None:
    shape = tuple(len(file[dimension]) for dimension in dimensions)
    # Most orders are absent from most points of a wide sweep, and those entries compress to nothing.
    options = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "fletcher32": True} if all(shape) else {}
    dataset = file.create_dataset(name, shape, dtype, **options)
    attributes = {"units": _UNITS[name]} if name in _UNITS else _AS_TEXT if dataset.dtype.kind == "S" else {}
    storage.label(dataset, dimensions, **attributes)


def _block_shape(shape: tuple[int, ...], orders: int) -> tuple[int, ...]:
    """A box of consecutive points."""
    room, lengths = max(1, _BLOCK_ENTRIES // max(orders, 16)), []
    for length in reversed(shape):
        lengths.append(max(1, min(length, room)))
        room //= length
    return tuple(reversed(lengths))


def _blocks(shape: tuple[int, ...], block: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], list[int], range]]:
    """Each box's slices, its shape and its points."""
    for corner in itertools.product(*(range(0, length, step) for length, step in zip(shape, block, strict=True))):
        lengths = [min(step, length - start) for start, step, length in zip(corner, block, shape, strict=True)]
        first = int(np.ravel_multi_index(corner, shape))
        where = tuple(slice(start, start + length) for start, length in zip(corner, lengths, strict=True))
        yield where, lengths, range(first, first + math.prod(lengths))
