"""The errors that users can catch."""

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


class _Unfinished(StixpetscError):
    """A solve ended after `iterations`, at the relative `residual`."""

    def __init__(self, message: str, iterations: int, residual: float) -> None:
        super().__init__(message, iterations, residual)
        self.iterations = iterations
        self.residual = residual

    def __str__(self) -> str:
        return str(self.args[0])


class ConvergenceError(_Unfinished):
    """The solve ended above its tolerance, after `iterations` and at `residual`, so there is no result."""


class SolveStopped(_Unfinished):
    """A time limit or a signal stopped the solve. Its checkpoint is saved, and the same call resumes from it."""
