"""The rooftop basis, its symbol and its overlaps. Knows neither MPI nor PETSc."""
