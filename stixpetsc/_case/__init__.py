"""What the user describes. Knows neither MPI nor PETSc."""
