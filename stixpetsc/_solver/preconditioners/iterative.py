"""One LTI block that is too large to factor, by an inner GMRES.

Over a few octaves of k_rho the stack acts like a sheet inductance plus a capacitance for the divergence, as under a
microstrip. That model is sparse, and keeps loops and charges apart on any pattern. With the true eta^0, and corrected
exactly on the lowest orders, where radiation and resonance live, it leaves some tens of iterations on any grid.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from ..._discretisation.mesh import Mesh
from ..._discretisation.sheet import Sheet, interpath_phase
from ..transforms import row_blocks
from .blocks import regularisation
from .circulant import Circulant

_LOOSE, _CLOSE = 1e-3, 1e-7
_MOST_STEPS = 120
_CELLS_PER_EXACT_ORDER = 1600
_FEWEST_EXACT, _MOST_EXACT = 21, 400
# Keeps the model's own cavity resonances off the real axis.
_MODEL_LOSS = 1e-3


def exact_orders(sheet: Sheet) -> int:
    """How many of the lowest orders the model gets exactly."""
    mesh, lattice = sheet.mesh, sheet.lattice
    reach = 2 * sheet.medium.largest_index * np.abs(sheet.frequencies).max()
    slow = np.prod(
        [
            min(1 + reach * size / np.pi, n)
            for size, n in zip((lattice.size_x, lattice.size_y), mesh.shape[1:], strict=True)
        ]
    )
    fine = max(mesh.cells // _CELLS_PER_EXACT_ORDER, max(mesh.shape[1:]) // 16)
    return min(max(_FEWEST_EXACT, fine, int(slow)), _MOST_EXACT, mesh.cells)


class IterativeBlock:
    """Solves (Z + eta^0) u = f for rows [row, unknown], to a loose tolerance unless `closely`."""

    def __init__(self, sheet: Sheet, field: Circulant, frequency: float) -> None:
        mesh = self._mesh = sheet.mesh
        self._field = field
        floor = float(regularisation(np.array(frequency))) * sparse.identity(mesh.unknowns)
        self._loads = (sheet.mean_overlap(field.residue, frequency) + floor).tocsr()
        p, q = mesh.principal_orders(np.array([field.residue]))
        k_rho = np.hypot.outer(mesh.lattice.kx(p[0]), mesh.lattice.ky(q)).ravel()
        self._bins = np.argsort(k_rho, kind="stable")[: exact_orders(sheet)]
        typical = max(np.sqrt(k_rho[self._bins[-1]] * k_rho.max()), 2 * sheet.medium.largest_index * abs(frequency), 1)
        te, tm = sheet.medium.impedance(np.array(frequency), np.array(typical**2))
        model = _local_model(mesh, field.residue, te + _MODEL_LOSS * abs(te), (tm - te) / typical**2)
        own = model[mesh.rooftops][:, mesh.rooftops] + self._loads
        self._model = splu(
            own.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True}
        )

        components, count = mesh.shape[0], self._bins.size
        impulses = model[:, np.arange(components) * mesh.cells].toarray().T
        model_symbol = self._spectrum(impulses).reshape(components, components, count).transpose(1, 0, 2)
        error = field.symbol.reshape(components, components, -1)[..., self._bins] - model_symbol
        self._error = sparse.bmat([[sparse.diags(entry) for entry in row] for row in error], format="csr")
        unit = np.eye(components * count)
        seen = [self._analyse(self._divide(self._synthesise(unit[rows]))) for rows in self._batches(len(unit))]
        self._correction = lu_factor(unit + self._error @ np.concatenate(seen).T, check_finite=False)

    def solve(self, fields: np.ndarray, *, closely: bool = False) -> np.ndarray:
        tolerance = _CLOSE if closely else _LOOSE
        parts = [
            _gmres(self._apply, self._precondition, fields[rows], tolerance) for rows in self._batches(len(fields))
        ]
        return np.concatenate(parts)

    def _batches(self, count: int) -> list[slice]:
        return list(row_blocks(count, self._mesh.active.size // 8))

    def _apply(self, currents: np.ndarray) -> np.ndarray:
        return self._field.apply(currents, self._mesh.rooftops, self._mesh.rooftops) + (self._loads @ currents.T).T

    def _precondition(self, fields: np.ndarray) -> np.ndarray:
        """The Woodbury formula."""
        currents = self._divide(fields)
        missed = lu_solve(self._correction, self._error @ self._analyse(currents).T, check_finite=False)
        return currents - self._divide(self._synthesise(missed.T))

    def _divide(self, fields: np.ndarray) -> np.ndarray:
        return self._model.solve(fields.T).T

    def _spectrum(self, values: np.ndarray) -> np.ndarray:
        """[row, rooftop] to the exact bins [row, component x bin]."""
        pair, mesh = self._field.transforms, self._mesh
        rows, parts = len(pair.signal), []
        for start in range(0, len(values), rows):
            part = values[start : start + rows]
            np.multiply(part, self._field.twiddle, out=pair.signal.reshape(rows, -1)[: len(part)])
            pair.analyse()
            parts.append(pair.spectrum.reshape(rows, -1, mesh.cells)[: len(part), :, self._bins].reshape(len(part), -1))
        return np.concatenate(parts)

    def _analyse(self, currents: np.ndarray) -> np.ndarray:
        return self._spectrum(self._mesh.expand(currents).reshape(len(currents), -1))

    def _synthesise(self, amplitudes: np.ndarray) -> np.ndarray:
        pair, mesh = self._field.transforms, self._mesh
        rows, parts = len(pair.signal), []
        pair.spectrum[:] = 0
        for start in range(0, len(amplitudes), rows):
            part = amplitudes[start : start + rows]
            bins = pair.spectrum.reshape(rows, -1, mesh.cells)
            bins[: len(part), :, self._bins] = part.reshape(len(part), -1, self._bins.size)
            pair.synthesise()
            parts.append(pair.result.reshape(rows, -1)[: len(part), mesh.rooftops])
        return np.concatenate(parts) * (self._field.twiddle[mesh.rooftops].conj() / mesh.cells)


def _local_model(mesh: Mesh, residue: int, inductive: complex, capacitive: complex) -> sparse.csr_matrix:
    """The rooftops' Galerkin matrix [rooftop, rooftop] of inductive J - capacitive grad div J on the whole grid."""
    _, nx, ny = mesh.shape
    wrap = complex(interpath_phase(mesh.lattice, np.array(residue), np.array(1)))
    following = [
        sparse.kron(sparse.eye(nx, k=1) + wrap * sparse.eye(nx, k=1 - nx), sparse.eye(ny)),
        sparse.kron(sparse.eye(nx), sparse.eye(ny, k=1) + sparse.eye(ny, k=1 - ny)),
    ]
    divergence, diagonal = [], []
    for axis in mesh.components:
        # In each cell a rooftop current is a mean plus a slope.
        mean, rise = (following[axis] + sparse.eye(mesh.cells)) / 2, following[axis] - sparse.eye(mesh.cells)
        incident = (mesh.lattice.kx0, mesh.lattice.ky0)[axis]
        divergence.append(rise / mesh.spacing[axis] - 1j * incident * mean)
        slopes = (inductive + capacitive * incident**2) / 12 * (rise.conj().T @ rise)
        diagonal.append(inductive * (mean.conj().T @ mean) + slopes)
    charge = sparse.hstack(divergence)
    return sparse.csr_matrix(sparse.block_diag(diagonal) + capacitive * (charge.conj().T @ charge))


def _gmres(
    apply: Callable[[np.ndarray], np.ndarray],
    precondition: Callable[[np.ndarray], np.ndarray],
    fields: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Unrestarted GCR on every row at once, which libraries do not offer. It takes GMRES's steps."""
    residual, solution = fields.copy(), np.zeros_like(fields)
    targets = tolerance * np.linalg.norm(fields, axis=1)
    directions, images = (np.empty((len(fields), _MOST_STEPS, fields.shape[1]), dtype=complex) for _ in range(2))
    for step in range(_MOST_STEPS):
        if (np.linalg.norm(residual, axis=1) <= targets).all():
            break
        direction = precondition(residual)
        image = apply(direction)
        weights = (images[:, :step] @ image.conj()[:, :, None]).conj().transpose(0, 2, 1)
        image -= (weights @ images[:, :step])[:, 0]
        length = np.linalg.norm(image, axis=1, keepdims=True)
        length[length == 0] = 1
        images[:, step], directions[:, step] = (
            image / length,
            (direction - (weights @ directions[:, :step])[:, 0]) / length,
        )
        advance = np.einsum("ri,ri->r", images[:, step].conj(), residual)[:, None]
        solution += advance * directions[:, step]
        residual -= advance * images[:, step]
    return solution
