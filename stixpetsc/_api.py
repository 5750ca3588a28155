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
from ._errors import CaseError, ConvergenceError, FileError, InstallationError, SolveStopped, StixpetscError
from ._results.fields import fields, surface_current
from ._results.orders import Order
from ._results.result import Balance, Result
from ._results.result_file import load_result
from ._solver.system import System, solve
from ._studies.checkpoint.run import solve_with_checkpoint
from ._studies.converge.run import Convergence, OutOfReachError, converge
from ._studies.scattering.compute import scattering_matrix
from ._studies.scattering.file import load_scattering_matrix
from ._studies.scattering.matrix import ScatteringMatrix
from ._studies.scattering.ports import Port
from ._studies.sweep.file import load_sweep
from ._studies.sweep.result import SweepResult
from ._studies.sweep.run import sweep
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
    "Port",
    "ReflectionPhase",
    "Region",
    "ResonantSine",
    "Result",
    "SawtoothPhase",
    "ScatteringMatrix",
    "Sine",
    "SolveStopped",
    "Solver",
    "Stack",
    "Steps",
    "Stixel",
    "StixpetscError",
    "SweepResult",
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
    "load_scattering_matrix",
    "load_sweep",
    "scattering_matrix",
    "solve",
    "solve_with_checkpoint",
    "surface_current",
    "sweep",
    "verify",
]
