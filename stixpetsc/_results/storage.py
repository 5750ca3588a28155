"""The HDF5 conventions of all stored files. Nothing here is collective, or needs MPI or PETSc.

Everything that is read back is under a checksum: metadata by the HDF5 1.10 layout, arrays by Fletcher-32, and JSON
by CRC-32. Variable-length strings are avoided, since HDF5 keeps them in a heap that has none.
"""

from __future__ import annotations

import io
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._case.load import case_from_dict
from .._case.model import Case
from .._case.serialise import case_to_dict
from .._errors import CaseError, FileError, StixpetscError
from .._version import __version__
from .atomic import PathLike, atomic_write

FORMAT_VERSION = 1
KINDS = ("result", "checkpoint", "sweep", "scattering")
_COMPLEX_TYPE = "_PFNC_DOUBLE_COMPLEX_TYPE"  # The name that netCDF4 and h5netcdf give it.
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class _Sink(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and may crash at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


@contextmanager
def create_file(path: PathLike, kind: str, *, overwrite: bool = False) -> Iterator[h5py.File]:
    """Yield a new file of one of `KINDS`, which appears at `path` only if all goes well. Raises FileError."""
    with atomic_write(path, overwrite=overwrite) as partial, _Sink(partial, "r+") as sink:
        try:
            with h5py.File(sink, "w", libver=("v110", "v110"), track_order=True) as file:
                write_text(file, "format", kind)
                file.attrs["format_version"] = FORMAT_VERSION
                write_text(file, "created_by", f"stixpetsc {__version__}")
                yield file
        finally:
            if sink.failure is not None:
                raise sink.failure


@contextmanager
def open_file(path: PathLike, *kinds: str) -> Iterator[h5py.File]:
    """Yield a stored file for reading, if it is one of `kinds` (by default any).

    Raises FileError, also if the body meets a missing or damaged item, so do nothing but read in it.
    """
    _check_signature(path)
    try:
        # Files are replaced, never changed in place, and many cluster file systems refuse locks.
        with h5py.File(path, "r", locking=False) as file:
            _check_format(file, path, kinds or KINDS)
            yield file
    except CaseError as error:
        raise FileError(f"{path} holds a case that this version cannot use:\n{error}") from error
    except StixpetscError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError) as error:
        if "truncated file" in str(error):
            raise FileError(f"{path} is truncated. Was a copy cut short, or the disk full?") from error
        cause = str(error.args[-1]) if error.args else type(error).__name__
        if "checksum" in cause or "filter returned failure" in cause:
            cause = "a checksum is wrong"
        raise FileError(f"{path} is damaged: {cause}.") from error


def file_kind(path: PathLike) -> str:
    """Which of `KINDS` a file is. Raises FileError."""
    with open_file(path) as file:
        return read_text(file, "format")


def _check_signature(path: PathLike) -> None:
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise FileError(f"Cannot read {path}: it is {'a folder' if Path(path).is_dir() else 'not a regular file'}.")
        with Path(path).open("rb") as stream:
            start = stream.read(len(_SIGNATURE))
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    if start != _SIGNATURE:
        if _SIGNATURE.startswith(start):
            raise FileError(f"{path} is {'truncated' if start else 'empty'}.")
        hint = " To solve a case, use `stixpetsc run`." if os.fspath(path).lower().endswith(".toml") else ""
        raise FileError(f"{path} is not a file that stixpetsc wrote: it is not HDF5.{hint}")


def _check_format(file: h5py.File, path: PathLike, kinds: Sequence[str]) -> None:
    if "format" not in file.attrs or "format_version" not in file.attrs:
        raise FileError(f"{path} is an HDF5 file, but not one that stixpetsc wrote.")
    kind, version = read_text(file, "format"), file.attrs["format_version"]
    if kind not in KINDS or not isinstance(version, np.integer) or version < 1:
        raise FileError(f"{path} is an HDF5 file of the format {kind[:40]!r}, which stixpetsc does not read.")
    if version > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {version}, and stixpetsc {__version__} reads up to {FORMAT_VERSION}. "
            "Upgrade stixpetsc."
        )
    if kind not in kinds:
        raise FileError(f"{path} is a {kind} file, but a {' or '.join(kinds)} file is needed.")


def write_text(node: h5py.HLObject, name: str, text: str) -> None:
    """Store an attribute as a fixed-length UTF-8 string."""
    data = text.encode("utf-8", "backslashreplace")
    node.attrs.create(name, data, dtype=h5py.string_dtype("utf-8", max(len(data), 1)))


def read_text(node: h5py.HLObject, name: str) -> str:
    value = node.attrs[name]
    return value.decode("utf-8") if isinstance(value, bytes) else str(value)


def write_json(node: h5py.HLObject, name: str, value: object) -> None:
    """Store plain data of any size as a JSON attribute, with its checksum in `name`_crc32."""
    text = json.dumps(value, allow_nan=False)
    write_text(node, name, text)
    node.attrs[f"{name}_crc32"] = zlib.crc32(text.encode())


def read_json(node: h5py.HLObject, name: str) -> Any:
    text = read_text(node, name)
    if zlib.crc32(text.encode()) != node.attrs[f"{name}_crc32"]:
        raise ValueError(f"the checksum of {name!r} is wrong")
    return json.loads(text)


def write_case(node: h5py.HLObject, case: Case) -> None:
    """Store a case in the attribute "case". Python functions become tables."""
    write_json(node, "case", case_to_dict(case))


def read_stored_case(node: h5py.HLObject) -> Case:
    # A stored case names no files, and nothing lies under this directory if a foreign one does.
    return case_from_dict(read_json(node, "case"), directory=os.devnull)


def write_array(
    group: h5py.Group, name: str, values: Any, dimensions: Sequence[str] = (), **attributes: str
) -> h5py.Dataset:
    """Store an array of numbers or bytes with a checksum, and text `attributes` such as `units`.

    `dimensions` names its axes after coordinates stored before. With none, a 1-D array is itself a coordinate.
    """
    values = np.asarray(values)
    dataset = create_array(group, name, values.shape, values.dtype)
    if values.size:
        dataset[...] = values
    label(dataset, dimensions, **attributes)
    return dataset


def create_array(
    group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any, chunks: tuple[int, ...] | None = None
) -> h5py.Dataset:
    """An array of zeros with a checksum, to be filled in pieces and given to `label`."""
    if np.dtype(dtype) == np.complex128 and _COMPLEX_TYPE not in group.file:
        group.file[_COMPLEX_TYPE] = np.dtype(complex)  # netCDF skips variables whose type has no name.
    if shape and all(shape):
        return group.create_dataset(name, shape, dtype, chunks=chunks, fletcher32=True)
    return group.create_dataset(name, shape, dtype)


def verify_checksums(path: PathLike) -> None:
    """Read every array of a file, a chunk at a time. Raises FileError."""

    def read(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and item.chunks and item.size:
            for chunk in item.iter_chunks():
                item[chunk]

    with open_file(path) as file:
        file.visititems(read)


def label(dataset: h5py.Dataset, dimensions: Sequence[str] = (), **attributes: str) -> None:
    """Name the axes of a dataset as netCDF does, so that xarray sees them. See `write_array`."""
    if not dimensions and dataset.ndim == 1:
        dataset.make_scale(dataset.name.rpartition("/")[2])
    for axis, dimension in enumerate(dimensions):
        dataset.dims[axis].attach_scale(dataset.parent[dimension])
    for key, text in attributes.items():
        write_text(dataset, key, text)
