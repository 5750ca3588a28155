"""The case: everything that defines one solve. Values are in SI units, and angles in degrees."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from .waveforms import Waveform


@dataclass(frozen=True, kw_only=True)
class Jones:
    """Complex weights of the TE and TM unit waves. Only their ratio and phases matter."""

    te: complex = 0.0
    tm: complex = 0.0


_NAMED_POLARIZATIONS = {
    "TE": Jones(te=1),
    "TM": Jones(tm=1),
    "RHCP": Jones(te=1, tm=-1j),
    "LHCP": Jones(te=1, tm=1j),
}


@dataclass(frozen=True, kw_only=True)
class Wave:
    """The incident plane wave. `phi` is the direction in which it travels along the sheet."""

    frequency: float
    theta: float = 0.0
    phi: float = 0.0
    polarization: Literal["TE", "TM", "RHCP", "LHCP"] | Jones = "TE"

    @property
    def jones(self) -> Jones:
        """The polarization as a Jones vector of unit length."""
        vector = self.polarization if isinstance(self.polarization, Jones) else _NAMED_POLARIZATIONS[self.polarization]
        length = math.hypot(abs(vector.te), abs(vector.tm))
        return Jones(te=vector.te / length, tm=vector.tm / length)


@dataclass(frozen=True, kw_only=True)
class Stixel:
    """The size of one stixel. `size_y` defaults to `size_x`."""

    size_x: float
    size_y: float | None = None

    @property
    def size(self) -> tuple[float, float]:
        """The lengths along x and y."""
        return self.size_x, self.size_x if self.size_y is None else self.size_y


@dataclass(frozen=True, kw_only=True)
class Modulation:
    """A travelling modulation: along `direction`, each stixel lags the last by 1/`stixels` of the period."""

    frequency: float
    stixels: int = 1
    direction: Literal["+x", "-x"] = "+x"


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A dielectric layer of relative permittivity `permittivity` (1 - j `loss_tangent`)."""

    thickness: float
    permittivity: float = 1.0
    loss_tangent: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Stack:
    """The layers on each side, listed from the sheet outward. The wave arrives from the air above."""

    below: tuple[Layer, ...] = ()
    above: tuple[Layer, ...] = ()
    backing: Literal["ground", "air"] = "ground"


@dataclass(frozen=True, kw_only=True)
class Region:
    """A part of the sheet: metal, bare, or a series resistance, inductance and capacitance per square.

    Its shape is the rectangle `x` by `y` (the whole stixel by default), a `polygon`, or a `mask` stretched over that
    rectangle. A mask is rows of "0" and "1", the first row at the largest y. Coordinates run from the stixel's
    centre, and a shape that passes the stixel's edge continues into the neighbour. With `lumped`, the values are
    those of one component, and current flows along that axis only.
    """

    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    polygon: tuple[tuple[float, float], ...] | None = None
    mask: tuple[str, ...] | None = None
    metal: bool = False
    bare: bool = False
    resistance: Waveform | None = None
    inductance: Waveform | None = None
    capacitance: Waveform | None = None
    lumped: Literal["x", "y"] | None = None
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Cells per stixel along x and y, and the odd number of harmonics, centred on the carrier."""

    nx: int
    ny: int = 1
    harmonics: int = 1


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How to solve. `tolerance` bounds the true relative residual."""

    tolerance: float = 1e-8
    preconditioner: Literal["auto", "lti", "resonant"] = "auto"
    coupling: Literal["auto", "banded", "fft"] = "auto"
    max_iterations: int = 10000


@dataclass(frozen=True, kw_only=True)
class Case:
    """One scattering problem. The regions of `sheet` are painted in order, and what none covers is bare.

    Building one checks it, and raises a CaseError that lists every fault. Nothing here is collective.
    """

    wave: Wave
    stixel: Stixel
    grid: Grid
    sheet: tuple[Region, ...] = ()
    stack: Stack = field(default_factory=Stack)
    modulation: Modulation | None = None
    solver: Solver = field(default_factory=Solver)
    title: str | None = None

    def __post_init__(self) -> None:
        from .schema import checked_fields  # The schema is written in terms of these classes.

        for name, value in checked_fields(self).items():
            object.__setattr__(self, name, value)

    def with_values(self, values: Mapping[str, object]) -> Case:
        """A copy with dotted keys replaced, as in `{"wave.theta": "30 deg", "sheet[0].capacitance.span": 300}`.

        A case holds metres, so lengths once given in `lambda` do not follow a new frequency. Not collective.
        """
        from .document import CaseDocument

        return CaseDocument(vars(self)).with_overrides(values).case()
