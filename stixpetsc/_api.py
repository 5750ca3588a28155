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
from ._solver.system import System, solve

__all__ = [
    "Balance",
    "CapacitanceCurve",
    "Case",
    "CaseError",
    "Coding",
    "ConvergenceError",
    "FileError",
    "Grid",
    "InstallationError",
    "Jones",
    "JunctionLaw",
    "Layer",
    "Modulation",
    "Order",
    "ReflectionPhase",
    "Region",
    "ResonantSine",
    "Result",
    "SawtoothPhase",
    "Sine",
    "Solver",
    "Stack",
    "Steps",
    "Stixel",
    "StixpetscError",
    "Switch",
    "System",
    "Table",
    "Varactor",
    "Wave",
    "case_from_dict",
    "fields",
    "load_case",
    "solve",
    "surface_current",
]
