"""The LTI blocks of a uniform sheet: a division in the Floquet basis."""

from __future__ import annotations

import numpy as np

from ..._discretisation.mesh import Mesh
from ..operator import Operator
from ..transforms import invert_bins, multiply_bins, row_blocks
from .blocks import regularisation
from .ports import PortMap

# An order whose own impedance cancels the sheet's mean exactly must not divide by zero.
_LEAST_LOSS = 1e-9


def overlap_symbol(mesh: Mesh, residue: np.ndarray) -> np.ndarray:
    """[residue, component, component, m, n]: the symbol of the rooftops' overlap with each other."""
    step_x, step_y = mesh.phase_steps(*mesh.principal_orders(residue))
    symbol = np.zeros((residue.size, mesh.shape[0], *mesh.shape))
    for index, axis in enumerate(mesh.components):
        symbol[:, index, index] = (2 + np.cos(step_y if axis else step_x[:, :, None])) / 3
    return symbol


class DiagonalBlocks:
    """See `Blocks`. `inverse` is their symbol over M N."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._mesh = operator, operator.sheet.mesh
        mesh = self._mesh
        frequency = self.frequencies = operator.frequencies
        mean = np.sum([load.mean_impedance(frequency) for load in operator.sheet.loads], axis=0)
        mean = mean + _LEAST_LOSS * np.abs(mean) + regularisation(frequency)
        self._residue = mesh.lattice.residue(operator.layout.harmonics)
        overlap = overlap_symbol(mesh, self._residue[: mesh.lattice.stixels]) * mesh.cells
        self.inverse = np.empty_like(operator.symbol)
        for rows in operator.transform.blocks:
            sheet = overlap[np.arange(rows.start, rows.stop) % len(overlap)] * mean[rows, None, None, None, None]
            self.inverse[rows] = invert_bins(operator.symbol[rows] * mesh.cells**2 + sheet)

    def solve(self, fields: np.ndarray, out: np.ndarray) -> None:
        self._operator.transform.convolve(self.inverse, fields, out)

    def attach(self, ports: PortMap) -> list[np.ndarray]:
        self._ports, mesh, period = ports, self._mesh, self._mesh.lattice.stixels
        responses = [np.empty((len(self.inverse), *[span.stop - span.start] * 2), complex) for span in ports.spans]
        for first, residue in enumerate(self._residue[:period]):
            periodic = mesh.expand(ports.sources(residue)) * mesh.twiddle(np.array([residue])).T
            spectra = np.fft.ifft2(periodic, norm="forward")
            for members, span, response in zip(ports.sets, ports.spans, responses, strict=True):
                bins = slice(None) if members.q is None else slice(members.q, members.q + 1 or None)
                shapes, inverse = spectra[span, ..., bins], self.inverse[first::period, None, ..., bins]
                tests = shapes.reshape(len(shapes), -1).conj().T
                for rows in row_blocks(len(inverse), shapes.size // 4):
                    driven = np.tile(shapes, (rows.stop - rows.start, 1, 1, 1, 1))
                    multiply_bins(inverse[rows], driven)
                    measured = driven.reshape(-1, len(tests)) @ tests
                    response[first::period][rows] = measured.reshape(-1, len(shapes), len(shapes)).transpose(0, 2, 1)
        return responses

    def subtract_response(self, port_fields: np.ndarray, out: np.ndarray) -> None:
        transform = self._operator.transform
        for batch in row_blocks(len(transform.blocks), 2**10):
            blocks = transform.blocks[batch]
            first = blocks[0].start
            fields = self._ports.inject(slice(first, blocks[-1].stop), port_fields)
            for rows in blocks:
                part = fields[rows.start - first : rows.stop - first]
                multiply_bins(self.inverse[rows], transform.to_bins(rows, part))
                transform.to_rooftops(rows, part)
                out[rows] -= part
