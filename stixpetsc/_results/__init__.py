"""Outgoing waves, fields, files and plots. Reading them needs neither MPI nor PETSc."""
