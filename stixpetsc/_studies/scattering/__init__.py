"""The scattering matrix between Floquet ports. Only `compute` starts MPI and PETSc."""
