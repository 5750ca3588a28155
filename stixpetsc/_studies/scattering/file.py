"""The scattering matrix's HDF5 file. Nothing here is collective."""

from __future__ import annotations

from ..._results import storage
from ..._results.atomic import PathLike
from ..sweep.file import write_texts
from .matrix import PORT_ARRAYS, ScatteringMatrix
from .ports import Port

_UNITS = {"port_frequency": "Hz", "theta": "deg", "phi": "deg"}


def save_matrix(matrix: ScatteringMatrix, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the file whole or not at all. Raises FileError."""
    ports = [vars(port) for port in matrix.ports]
    with storage.create_file(path, "scattering", overwrite=overwrite) as file:
        storage.write_case(file, matrix.case)
        header = {"ports": ports, "warnings": matrix.warnings, "versions": dict(matrix.versions)}
        storage.write_json(file, "scattering", header)
        storage.write_array(file, "frequency", matrix.frequencies, units="Hz")
        for name in ("port_out", "port_in"):
            write_texts(file, name, [str(port) for port in matrix.ports])
        storage.write_array(file, "s", matrix.s, ["frequency", "port_out", "port_in"])
        for name in PORT_ARRAYS:
            units = {"units": _UNITS[name]} if name in _UNITS else {}
            storage.write_array(file, name, getattr(matrix, name), ["frequency", "port_in"], **units)


def load_scattering_matrix(path: PathLike) -> ScatteringMatrix:
    """Read what `stixpetsc smatrix` or `ScatteringMatrix.save` wrote. Not collective.

    Needs neither MPI nor PETSc. Raises FileError.
    """
    with storage.open_file(path, "scattering") as file:
        header = storage.read_json(file, "scattering")
        ports, frequencies = tuple(Port(**port) for port in header["ports"]), file["frequency"][()]
        shape = len(frequencies), len(ports)
        return ScatteringMatrix(
            case=storage.read_stored_case(file),
            ports=ports,
            frequencies=frequencies,
            s=file["s"][()].reshape(*shape, len(ports)),
            warnings=tuple(header["warnings"]),
            versions=header["versions"],
            **{name: file[name][()].reshape(shape) for name in PORT_ARRAYS},
        )
