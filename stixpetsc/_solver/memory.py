"""How much memory a solve will take, worked out before any large allocation."""

from __future__ import annotations

from .._case.model import Case


def estimate_memory(case: Case, ranks: int) -> int:
    """The peak resident bytes of the busiest rank. Needs neither MPI nor PETSc."""
    return 130 * 2**20 + 16 * 40 * case.grid.nx * case.grid.ny * -(-case.grid.harmonics // ranks)
