"""Descriptions of element values over one modulation period, as seen in stixel 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias


@dataclass(frozen=True, kw_only=True)
class Sine:
    """mean (1 + depth cos(w_s t + phase)), with `phase` in degrees.

    `amplitude` replaces mean * depth for a signal, such as a bias, whose mean may be zero.
    """

    mean: float
    depth: float | None = None
    amplitude: float | None = None
    phase: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Steps:
    """Piecewise constant. `durations` are relative, and equal by default."""

    values: tuple[float, ...]
    durations: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Switch:
    """`on` for the fraction `duty` of the period, from the fraction `delay` onward, and `off` otherwise."""

    on: float
    off: float
    duty: float = 0.5
    delay: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Coding:
    """A digital code: equal time slot i holds `states[sequence[i]]`."""

    states: tuple[float, ...]
    sequence: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Table:
    """Samples over one period. `times` are rising fractions of it in [0, 1), equally spaced from 0 by default.

    `label` says where the samples came from, and has no effect on the solve.
    """

    values: tuple[float, ...]
    times: tuple[float, ...] | None = None
    interpolation: Literal["linear", "previous", "cubic"] = "linear"
    label: str | None = None


@dataclass(frozen=True, kw_only=True)
class SawtoothPhase:
    """The capacitance whose static reflection phase rises steadily through `span` degrees.

    It falls back during the last fraction `flyback` of the period. `tuned_for` defaults to the incident polarization.
    """

    span: float
    flyback: float = 0.0
    tuned_for: Literal["TE", "TM"] | None = None


@dataclass(frozen=True, kw_only=True)
class ResonantSine:
    """The capacitance C_0 + amplitude cos(w_s t)/(Z_w w_0), about the value C_0 that resonates the stack."""

    amplitude: float
    tuned_for: Literal["TE", "TM"] | None = None


@dataclass(frozen=True, kw_only=True)
class ReflectionPhase:
    """The capacitance whose static reflection phase follows `phase`, in degrees."""

    phase: Signal
    tuned_for: Literal["TE", "TM"] | None = None


@dataclass(frozen=True, kw_only=True)
class JunctionLaw:
    """C(V) = cj0/(1 + V/vj)^m + cp for a reverse bias V, with the parameter names of SPICE."""

    cj0: float
    vj: float
    m: float = 0.5
    cp: float = 0.0


@dataclass(frozen=True, kw_only=True)
class CapacitanceCurve:
    """C(V) from samples at rising `voltages`, joined by monotone cubics."""

    voltages: tuple[float, ...]
    capacitances: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Varactor:
    """The small-signal capacitance `law` under the voltage `bias`."""

    law: JunctionLaw | CapacitanceCurve
    bias: Signal


# A callable takes the time in seconds, in [0, T_s), as a number or an array.
Signal: TypeAlias = float | Sine | Steps | Switch | Coding | Table | Callable[[Any], Any]
Waveform: TypeAlias = Signal | SawtoothPhase | ResonantSine | ReflectionPhase | Varactor

# The value of `waveform` in a case file.
NAMES: dict[type, str] = {
    Sine: "sine",
    Steps: "steps",
    Switch: "switch",
    Coding: "coding",
    Table: "table",
    SawtoothPhase: "sawtooth-phase",
    ResonantSine: "resonant-sine",
    ReflectionPhase: "reflection-phase",
    Varactor: "varactor",
}


def varies(waveform: object) -> bool:
    """Whether the description changes over the period. A callable is taken to."""
    match waveform:
        case Sine():
            return bool(waveform.amplitude or (waveform.mean and waveform.depth))
        case Steps() | Table():
            return len(set(waveform.values)) > 1
        case Switch():
            return waveform.on != waveform.off and 0 < waveform.duty < 1
        case Coding():
            return len({waveform.states[index] for index in waveform.sequence}) > 1
        case SawtoothPhase():
            return waveform.span != 0
        case ResonantSine():
            return waveform.amplitude != 0
        case ReflectionPhase():
            return varies(waveform.phase)
        case Varactor():
            return varies(waveform.bias)
    return callable(waveform)
