"""Matrix-free, MPI-parallel solver for space-time modulated metasurfaces."""
