"""The system written out as a matrix, and solved directly: what the matrix-free solver is measured against."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve, toeplitz
from scipy.sparse.linalg import splu

from stixpetsc import InstallationError
from stixpetsc._discretisation.sheet import interpath_phase
from stixpetsc._solver.krylov import scalars_per_unknown
from stixpetsc._solver.operator import Operator
from stixpetsc._solver.preconditioners.circulant import Circulant, shared_transforms
from stixpetsc._solver.runtime import petsc


def _field_blocks(operator: Operator) -> Iterator[np.ndarray]:
    """Each harmonic's Z [unknown, unknown]."""
    mesh = operator.sheet.mesh
    transforms = shared_transforms(mesh, 1)
    for residue, symbol in zip(mesh.lattice.residue(operator.layout.harmonics), operator.symbol, strict=True):
        yield Circulant(mesh, int(residue), symbol * mesh.cells, transforms).matrix(mesh.rooftops)


def _sheet_blocks(operator: Operator) -> Iterator[tuple[int, int, np.ndarray]]:
    """The eta term [harmonic, harmonic] of each pair of unknowns that overlap on a load."""
    lattice, frequency, count = operator.sheet.lattice, operator.frequencies, operator.layout.count
    for load in operator.sheet.loads:
        impedance = np.zeros((count, count), dtype=complex)
        for term in load.terms:
            column = np.pad(term.coefficients, (0, count))[:count]
            impedance += term.left(frequency)[:, None] * toeplitz(column, column.conj()) * term.right(frequency)
        phases = interpath_phase(lattice, lattice.residue(operator.layout.harmonics), load.stixel)
        overlap = load.overlap.tocoo()
        for test, source, share in zip(overlap.row, overlap.col, overlap.data, strict=True):
            block = np.outer(share * phases[:, test].conj(), phases[:, source]) * impedance
            yield load.unknown[test], load.unknown[source], block


def dense_matrix(operator: Operator) -> np.ndarray:
    """[harmonic x unknown, harmonic x unknown], filled in place. The operator must be on one rank."""
    count, unknowns = operator.shape
    matrix = np.zeros((count, unknowns, count, unknowns), dtype=complex)
    for harmonic, block in enumerate(_field_blocks(operator)):
        matrix[harmonic, :, harmonic] = block
    for test, source, block in _sheet_blocks(operator):
        matrix[:, test, :, source] += block
    return matrix.reshape(count * unknowns, -1)


def sparse_matrix(operator: Operator) -> sparse.csr_matrix:
    """The nonzero entries of `dense_matrix`."""
    unknowns = operator.shape[1]
    parts = []
    for test, source, block in _sheet_blocks(operator):
        rows, columns = (index.astype(np.int32) for index in np.nonzero(block))
        parts.append((block[rows, columns], rows * unknowns + test, columns * unknowns + source))
    field = sparse.block_diag(list(map(sparse.coo_matrix, _field_blocks(operator))), format="csr")
    if not parts:
        return field
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return field + sparse.csr_matrix((values, (rows, columns)), shape=field.shape)


def solve_directly(operator: Operator, rhs: np.ndarray, solver: str) -> np.ndarray:
    """`solver` is "lapack", "scipy-superlu", or a PETSc package such as "mumps". Vectors are [harmonic x unknown]."""
    if solver == "lapack":
        # The transpose is in LAPACK's order, which saves a copy.
        factors = lu_factor(dense_matrix(operator).T, overwrite_a=True, check_finite=False)
        return lu_solve(factors, rhs, trans=1, check_finite=False)
    if solver == "scipy-superlu":
        return splu(sparse_matrix(operator).T, permc_spec="MMD_AT_PLUS_A").solve(rhs, trans="T")
    return _solve_with_petsc(operator, rhs, solver)


def _solve_with_petsc(operator: Operator, rhs: np.ndarray, package: str) -> np.ndarray:
    module = petsc()
    if scalars_per_unknown() > 1 or not module.Sys.hasExternalPackage({"umfpack": "suitesparse"}.get(package, package)):
        raise InstallationError(f"this PETSc has no complex {package}")
    entries = sparse_matrix(operator)
    entries.sort_indices()
    arrays = entries.indptr.astype(module.IntType), entries.indices.astype(module.IntType), entries.data
    matrix = module.Mat().createAIJWithArrays(entries.shape, arrays, comm=module.COMM_SELF)
    del entries
    factors = module.PC().create(comm=module.COMM_SELF)
    factors.setOperators(matrix)
    factors.setType("lu")
    factors.setFactorSolverType(package)
    factors.setFromOptions()
    solution, vector = matrix.createVecs()
    vector.array[:] = rhs
    factors.apply(vector, solution)
    return solution.array.copy()
