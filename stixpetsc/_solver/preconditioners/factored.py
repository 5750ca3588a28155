"""One LTI block by dense LU, on the rooftops that carry current or on those that are not metal, whichever are fewer."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from ..._discretisation.sheet import Sheet
from ..transforms import invert_bins
from .blocks import regularisation
from .circulant import Circulant


def factored_size(sheet: Sheet) -> int:
    return min(sheet.mesh.unknowns, _apertures(sheet).size)


class FactoredBlock:
    """Solves (Z + eta^0) u = f for rows [row, unknown].

    On mostly metal sheets it works like an aperture integral equation. An all-metal sheet is inverted by FFT, and
    the unknowns are the fields on the other rooftops, which make the current zero on bare ones and meet eta on loads.
    """

    def __init__(self, sheet: Sheet, field: Circulant, frequency: float) -> None:
        mesh = sheet.mesh
        self._rooftops, self._apertures = mesh.rooftops, _apertures(sheet)
        field = field.with_symbol(
            field.symbol + regularisation(np.array(frequency)) * np.eye(mesh.shape[0])[..., None, None]
        )
        loads = sheet.mean_overlap(field.residue, frequency).tocoo()
        self._inverse = None
        if mesh.unknowns <= self._apertures.size:
            matrix = field.matrix(mesh.rooftops)
            matrix[loads.row, loads.col] += loads.data
        else:
            self._inverse = field.with_symbol(invert_bins(field.symbol))
            bare = ~mesh.active.ravel()[self._apertures]
            place = [np.searchsorted(self._apertures, mesh.rooftops[index]) for index in (loads.row, loads.col)]
            self._law = sparse.diags(bare.astype(complex)) + sparse.csr_matrix((loads.data, place), (bare.size,) * 2)
            matrix = self._law @ self._inverse.matrix(self._apertures)
            matrix[np.diag_indices(bare.size)] += ~bare
        # The transpose is in LAPACK's order, which saves a copy.
        self._factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)

    def solve(self, fields: np.ndarray, *, closely: bool = False) -> np.ndarray:
        if self._inverse is None:
            return self._divide(fields.T)
        everywhere = np.arange(self._inverse.mesh.active.size)
        on_metal = self._inverse.apply(fields, self._rooftops, everywhere)
        aperture_fields = self._divide(self._law @ on_metal[:, self._apertures].T)
        return on_metal[:, self._rooftops] - self._inverse.apply(aperture_fields, self._apertures, self._rooftops)

    def _divide(self, columns: np.ndarray) -> np.ndarray:
        return lu_solve(self._factors, columns, trans=1, check_finite=False).T


def _apertures(sheet: Sheet) -> np.ndarray:
    """The rooftops that are bare or touch a load."""
    other = ~sheet.mesh.active.ravel()
    for load in sheet.loads:
        other[sheet.mesh.rooftops[load.unknown]] = True
    return np.flatnonzero(other)
