"""Currents in a file, in SI on the staggered grid, and their passage through rank 0 in bounded pieces."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from .._case.model import Case
from .._discretisation.mesh import Mesh
from .._physics.floquet import FREE_SPACE_IMPEDANCE, Lattice, harmonic_numbers
from .._solver.collective import agreed
from .currents import Currents
from .storage import create_array, label, read_text, write_array, write_text

PIECE_BYTES = 8 * 2**20
_CHUNK_BYTES = 2**18
_AXES = (("x_edge", "y"), ("x", "y_edge"))

# The index of a piece's first harmonic, counted from the lowest, and its values [harmonic, unknown].
Piece = tuple[int, np.ndarray]


def write_currents(file: h5py.File, case: Case, mesh: Mesh, pieces: Iterator[Piece]) -> None:
    """Store the coordinates and the currents. Not collective."""
    units = _Units(case, mesh)
    write_array(file, "harmonic", harmonic_numbers(case.grid.harmonics))
    write_array(file, "frequency", units.frequency * case.wave.frequency, ["harmonic"], units="Hz")
    for name, positions in units.coordinates.items():
        write_array(file, name, positions, units="m")
    write_text(file, "components", "".join("xy"[axis] for axis in mesh.components))
    active = np.zeros((2, *mesh.shape[1:]), dtype=np.int8)
    active[list(mesh.components)] = mesh.active
    chunks = min(case.grid.harmonics, max(1, _CHUNK_BYTES // (16 * mesh.cells))), *mesh.shape[1:]
    datasets = []
    for axis, name in enumerate("xy"):
        write_array(file, f"active_{name}", active[axis], _AXES[axis], long_name="1 where a rooftop is an unknown")
        # A component that is not carried is never written, so it reads as zero and takes no space.
        dataset = create_array(file, f"current_{name}", (case.grid.harmonics, *mesh.shape[1:]), complex, chunks)
        label(dataset, ("harmonic", *_AXES[axis]), units="A/m", long_name=f"surface current along {name}")
        datasets.append(dataset)
    for start, values in pieces:
        rows, grid = slice(start, start + len(values)), mesh.expand(values)
        for index, axis in enumerate(mesh.components):
            at_peaks = grid[:, index] * units.phase[axis]
            datasets[axis][rows] = at_peaks * units.frequency[rows, None, None]
            for row in np.flatnonzero(units.frequency[rows] == 0):
                write_array(file, f"static_charge_{'xy'[axis]}", at_peaks[row] * units.charge, _AXES[axis], units="C/m")


def read_mesh(file: h5py.File, case: Case) -> Mesh:
    """Not collective."""
    names = read_text(file, "components")
    active = np.stack([file[f"active_{name}"][()] for name in names]).astype(bool)
    shape = case.grid.harmonics, case.grid.nx, case.grid.ny
    if active.shape[1:] != shape[1:] or any(file[f"current_{name}"].shape != shape for name in names):
        raise ValueError("its currents are not on the grid of its case")
    return Mesh(Lattice.of(case), tuple(map("xy".index, names)), active)


def read_pieces(file: h5py.File, case: Case, mesh: Mesh, start: int, stop: int) -> Iterator[Piece]:
    """The harmonics `start` to `stop`, counted from the lowest. Not collective."""
    units = _Units(case, mesh)
    datasets = [file[f"current_{'xy'[axis]}"] for axis in mesh.components]
    for rows in _runs(mesh, start, stop):
        frequency = units.frequency[rows]
        grid = np.stack([dataset[rows] for dataset in datasets], axis=1)
        grid /= np.where(frequency == 0, 1, frequency)[:, None, None, None]
        for row in np.flatnonzero(frequency == 0):
            grid[row] = [file[f"static_charge_{'xy'[axis]}"][()] / units.charge for axis in mesh.components]
        grid /= units.phase[list(mesh.components)]
        yield rows.start, grid[:, mesh.active]


def joined(pieces: Iterator[Piece], start: int, stop: int, mesh: Mesh) -> np.ndarray:
    """[harmonic, unknown] from the pieces of the harmonics `start` to `stop`."""
    values = np.empty((stop - start, mesh.unknowns), dtype=complex)
    for first, piece in pieces:
        values[first - start : first - start + len(piece)] = piece
    return values


def stream_to_root(currents: Currents, consume: Callable[[Iterator[Piece]], None]) -> None:
    """Collective. Call `consume` on rank 0 with every rank's currents, a piece at a time. All ranks get its error."""
    if currents.comm is None:
        consume(_own_pieces(currents, 0))
        return
    with _private(currents.comm) as comm:
        counts = comm.allgather(len(currents.values))
        own = _own_pieces(currents, sum(counts[: comm.Get_rank()]))

        def everyone() -> Iterator[Piece]:
            yield from own
            for rank in range(1, len(counts)):
                for _ in _runs(currents.mesh, 0, counts[rank]):
                    comm.send(True, rank)  # A piece is sent only when asked for, so that none pile up here.
                    yield comm.recv(source=rank)

        with agreed(comm):
            if comm.Get_rank() == 0:
                with _releasing(comm):
                    consume(everyone())
            else:
                while comm.recv(source=0):
                    comm.send(next(own), 0)


def stream_from_root(comm: Any, mesh: Mesh, owned: int, produce: Callable[[int, int], Iterator[Piece]]) -> np.ndarray:
    """Collective. This rank's values [`owned` harmonic, unknown]. All ranks get rank 0's error.

    Rank 0 calls `produce` with the start and stop of each rank's harmonics.
    """
    with _private(comm) as private:
        shares = list(itertools.pairwise(itertools.accumulate(private.allgather(owned), initial=0)))
        with agreed(private):
            if private.Get_rank() == 0:
                with _releasing(private):
                    for rank, share in enumerate(shares[1:], 1):
                        for piece in produce(*share):
                            private.ssend(piece, rank)
            pieces = iter(lambda: private.recv(source=0), None) if private.Get_rank() else produce(*shares[0])
            start, stop = shares[private.Get_rank()]
            values = joined(pieces, start, stop, mesh)
    return values


class _Units:
    """What turns the solver's unknowns into SI: see docs/files.md."""

    def __init__(self, case: Case, mesh: Mesh) -> None:
        lattice = mesh.lattice
        self.frequency = lattice.frequency(harmonic_numbers(case.grid.harmonics))
        self.charge = 1 / (2j * math.pi * case.wave.frequency)
        self.coordinates = {
            name + suffix: ((np.arange(count) + offset) / count - 0.5) * size
            for name, count, size in zip("xy", mesh.shape[1:], case.stixel.size, strict=True)
            for suffix, offset in (("", 0.5), ("_edge", 0))
        }
        # The unknowns are the currents' periodic part, without the incident wave's phase along the sheet.
        paths = [np.add.outer(lattice.kx0 * self.coordinates[x], lattice.ky0 * self.coordinates[y]) for x, y in _AXES]
        self.phase = np.exp(-1j * lattice.wavenumber * np.array(paths)) / FREE_SPACE_IMPEDANCE


def _runs(mesh: Mesh, start: int, stop: int) -> Iterator[slice]:
    step = max(1, PIECE_BYTES // (16 * mesh.active.size))
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def _own_pieces(currents: Currents, offset: int) -> Iterator[Piece]:
    return ((offset + rows.start, currents.values[rows]) for rows in _runs(currents.mesh, 0, len(currents.values)))


@contextmanager
def _private(comm: Any) -> Iterator[Any]:
    """A communicator of our own keeps these messages apart from the caller's."""
    duplicate = comm.Dup()
    try:
        yield duplicate
    finally:
        duplicate.Free()


@contextmanager
def _releasing(comm: Any) -> Iterator[None]:
    """Tell the ranks that wait on rank 0 that nothing more will come, however the body ends."""
    try:
        yield
    finally:
        for rank in range(1, comm.Get_size()):
            comm.send(None, rank)
