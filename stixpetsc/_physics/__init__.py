"""Layered media, waveforms and Floquet orders. Knows neither MPI nor PETSc."""
