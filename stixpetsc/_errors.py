"""The errors and warnings that users can catch."""

from __future__ import annotations


class StixpetscError(Exception):
    """Base of every error that the package raises on purpose. The message names the cause."""


class CaseError(StixpetscError, ValueError):
    """A case cannot be solved as written. `problems` holds one message per fault, each led by its key."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class FileError(StixpetscError):
    """A result or checkpoint cannot be read or written."""


class InstallationError(StixpetscError):
    """PETSc or MPI is missing, or they do not match."""


class ConvergenceError(StixpetscError):
    """The solve ended above its tolerance, so there is no result."""

    def __init__(self, message: str, iterations: int, residual: float) -> None:
        super().__init__(message, iterations, residual)
        self.iterations = iterations
        self.residual = residual

    def __str__(self) -> str:
        return str(self.args[0])


class CaseWarning(UserWarning):
    """A case is valid, but probably not what was meant."""
