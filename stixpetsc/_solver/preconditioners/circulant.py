"""One harmonic's translation-invariant operator, applied to many currents at once or written out in part."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._discretisation.mesh import Mesh
from ..transforms import BLOCK, TransformPair, multiply_bins


def shared_transforms(mesh: Mesh, most_rows: int) -> TransformPair:
    rows = max(1, min(most_rows, BLOCK // mesh.active.size))
    return TransformPair((rows, *mesh.shape), (2, 3), first="FFTW_BACKWARD")


@dataclass(frozen=True, eq=False)
class Circulant:
    """The operator with `symbol` [component, component, m, n]. Rooftops are flat indices into the whole grid."""

    mesh: Mesh
    residue: int
    symbol: np.ndarray
    transforms: TransformPair

    def with_symbol(self, symbol: np.ndarray) -> Circulant:
        return replace(self, symbol=symbol)

    @cached_property
    def twiddle(self) -> np.ndarray:
        """[rooftop]"""
        return np.broadcast_to(self.mesh.twiddle(np.array([self.residue])).T, self.mesh.shape).ravel()

    def apply(self, values: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """[row, target] from `values` [row, source]."""
        pair, rows = self.transforms, len(self.transforms.signal)
        signal, result = pair.signal.reshape(rows, -1), pair.result.reshape(rows, -1)
        before, after = self.twiddle[sources], self.twiddle[targets].conj() / self.mesh.cells
        out = np.empty((len(values), targets.size), dtype=complex)
        signal[:] = 0
        for start in range(0, len(values), rows):
            part = values[start : start + rows]
            signal[: len(part), sources] = part * before
            pair.analyse()
            multiply_bins(self.symbol, pair.spectrum[: len(part)])
            pair.synthesise()
            np.multiply(result[: len(part)].take(targets, axis=1), after, out=out[start : start + rows])
        return out

    def matrix(self, rooftops: np.ndarray) -> np.ndarray:
        """The entries [rooftop, rooftop] among some rooftops."""
        components, nx, ny = self.mesh.shape
        # Unfolded to every signed offset, the kernel is indexed by a row's number minus a column's.
        offset_x, offset_y = np.arange(1 - nx, nx), np.arange(1 - ny, ny)
        kernel = np.fft.fft2(self.symbol, norm="forward")[:, :, offset_x[:, None], offset_y]
        kernel *= np.exp(-2j * np.pi * self.residue / (self.mesh.lattice.stixels * nx) * offset_x)[:, None]
        component, m, n = (index.astype(np.int32) for index in np.unravel_index(rooftops, self.mesh.shape))
        plane, place = offset_x.size * offset_y.size, m * offset_y.size + n
        index = np.add.outer(component * (components * plane) + place + plane // 2, component * plane - place)
        return kernel.ravel().take(index)
