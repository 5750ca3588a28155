"""The public names of the package. Each is a promise to users."""

from ._case.load import case_from_dict, load_case
from ._case.model import Case, Grid, Jones, Layer, Modulation, Region, Solver, Stack, Stixel, Wave
from ._case.waveforms import (
    CapacitanceCurve,
    Coding,
    JunctionLaw,
    ReflectionPhase,
    ResonantSine,
    SawtoothPhase,
    Sine,
    Steps,
    Switch,
    Table,
    Varactor,
)
from ._errors import CaseError, ConvergenceError, FileError, InstallationError, StixpetscError
from ._results.fields import fields, surface_current
from ._results.orders import Order
from ._results.result import Balance, Result
from ._results.result_file import load_result
from ._solver.system import System, solve
from ._studies.checkpoint import SolveStopped, solve_with_checkpoint
from ._studies.converge import Convergence, OutOfReachError, converge
from ._studies.verify import Verification, error_energy, verify

__all__ = [
    "Balance",
    "CapacitanceCurve",
    "Case",
    "CaseError",
    "Coding",
    "Convergence",
    "ConvergenceError",
    "FileError",
    "Grid",
    "InstallationError",
    "Jones",
    "JunctionLaw",
    "Layer",
    "Modulation",
    "Order",
    "OutOfReachError",
    "ReflectionPhase",
    "Region",
    "ResonantSine",
    "Result",
    "SawtoothPhase",
    "Sine",
    "SolveStopped",
    "Solver",
    "Stack",
    "Steps",
    "Stixel",
    "StixpetscError",
    "Switch",
    "System",
    "Table",
    "Varactor",
    "Verification",
    "Wave",
    "case_from_dict",
    "converge",
    "error_energy",
    "fields",
    "load_case",
    "load_result",
    "solve",
    "solve_with_checkpoint",
    "surface_current",
    "verify",
]
