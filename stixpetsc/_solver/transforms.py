"""Planned, batched FFTW transforms on buffers that stay in cache."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyfftw

from .._discretisation.mesh import Mesh
from .runtime import thread_count

# Complex numbers per buffer. The few buffers of one pass then share a 1 MB level-2 cache.
BLOCK = 2**13
# Measured planning takes about a second and gains up to a third, so it pays only on long transforms of many numbers.
_MEASURE_FROM = 2**23


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices of rows that hold about `BLOCK` numbers each."""
    step = max(1, BLOCK // max(1, width))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


class TransformPair:
    """`signal` -> `spectrum` -> `result`, by unnormalised transforms over `axes`. `signal` is left intact."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], *, first: str, workload: int = 0) -> None:
        self.signal, self.spectrum, self.result = (pyfftw.empty_aligned(shape, complex) for _ in range(3))
        second = "FFTW_FORWARD" if first == "FFTW_BACKWARD" else "FFTW_BACKWARD"
        effort = "FFTW_MEASURE" if workload >= _MEASURE_FROM else "FFTW_ESTIMATE"
        options = {"axes": axes, "flags": (effort,), "threads": thread_count(), "planning_timelimit": 0.5}
        self.analyse = pyfftw.FFTW(self.signal, self.spectrum, direction=first, **options).execute
        self.synthesise = pyfftw.FFTW(self.spectrum, self.result, direction=second, **options).execute
        # Planning may overwrite the buffers, and rows past a short last block are transformed too.
        self.signal[:] = self.spectrum[:] = 0


class FloquetTransform:
    """Between rooftop amplitudes [harmonic, unknown] and the bins [harmonic, component, m, n] of their orders.

    It works on one of its `blocks` of harmonics at a time. `to_rooftops` of `to_bins` multiplies by M N.
    """

    def __init__(self, mesh: Mesh, harmonics: np.ndarray) -> None:
        self._mesh = mesh
        self.blocks = list(row_blocks(harmonics.size, mesh.active.size))
        rows = self.blocks[0].stop if self.blocks else 1
        self.pair = TransformPair((rows, *mesh.shape), (2, 3), first="FFTW_BACKWARD")
        # The twiddles repeat every L harmonics, so one short table serves every block.
        self._period = mesh.lattice.stixels
        twiddle = mesh.twiddle(mesh.lattice.residue(harmonics[: self._period + rows]))[:, None, :, None]
        self._twiddle = np.ascontiguousarray(np.broadcast_to(twiddle, (len(twiddle), *mesh.shape)))
        self._twiddle = self._twiddle.reshape(len(twiddle), mesh.active.size)
        if not mesh.full:
            self._twiddle = np.ascontiguousarray(self._twiddle[:, mesh.rooftops])
        self._untwiddle = self._twiddle.conj()
        self._signal, self._result = self.pair.signal.reshape(rows, -1), self.pair.result.reshape(rows, -1)

    def to_bins(self, block: slice, values: np.ndarray) -> np.ndarray:
        """The bins of `values` [harmonic in `block`, unknown], as a view that `to_rooftops` reads."""
        count, first = len(values), block.start % self._period
        if self._mesh.full:
            np.multiply(values, self._twiddle[first : first + count], out=self._signal[:count])
        else:
            self._signal[:count, self._mesh.rooftops] = values * self._twiddle[first : first + count]
        self.pair.analyse()
        return self.pair.spectrum[:count]

    def to_rooftops(self, block: slice, out: np.ndarray) -> None:
        count, first = len(out), block.start % self._period
        self.pair.synthesise()
        result = self._result[:count] if self._mesh.full else self._result[:count].take(self._mesh.rooftops, axis=1)
        np.multiply(result, self._untwiddle[first : first + count], out=out)

    def convolve(self, symbol: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
        """`out` = the operator whose `symbol`, over M N, is [harmonic, component, component, m, n], on `values`."""
        for block in self.blocks:
            multiply_bins(symbol[block], self.to_bins(block, values[block]))
            self.to_rooftops(block, out[block])


def multiply_bins(symbol: np.ndarray, bins: np.ndarray) -> None:
    """In place: `bins` [..., component, m, n] times the 1 x 1 or 2 x 2 `symbol` [..., component, component, m, n]."""
    if bins.shape[-3] == 1:
        bins *= symbol[..., 0, :, :]
    else:
        products = symbol * bins[..., None, :, :, :]
        np.add(products[..., 0, :, :], products[..., 1, :, :], out=bins)


def invert_bins(symbol: np.ndarray) -> np.ndarray:
    """The inverse of each 1 x 1 or 2 x 2 matrix in `symbol` [..., component, component, m, n]."""
    if symbol.shape[-3] == 1:
        return 1 / symbol
    (xx, xy), (yx, yy) = np.moveaxis(symbol, (-4, -3), (0, 1))
    inverse = np.stack([yy, -xy, -yx, xx], axis=-3) * (1 / (xx * yy - xy * yx))[..., None, :, :]
    return inverse.reshape(symbol.shape)
