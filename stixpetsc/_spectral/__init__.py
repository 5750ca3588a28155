"""The spectral-domain method, which checks the MoM on y-uniform sheets. Knows neither rooftops, MPI nor PETSc."""

from .error_energy import error_energy, error_window
from .solution import SpectralSolution
from .solve import default_orders, solve_spectral

__all__ = ["SpectralSolution", "default_orders", "error_energy", "error_window", "solve_spectral"]
