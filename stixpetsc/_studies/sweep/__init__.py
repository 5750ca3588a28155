"""Sweeps over the [sweep] table. Only `run`, `groups` and `points` start MPI and PETSc."""
