"""Design aids: where each harmonic goes, and which capacitance gives a reflection phase.

They follow from the lattice and the stack alone, so nothing here solves a case or is collective. Values are in SI
units, and angles in degrees.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._case.model import Case, Region, Wave
from ._case.waveforms import ReflectionPhase, Signal
from ._errors import CaseError
from ._physics.floquet import Lattice, harmonic_numbers
from ._physics.reflection_phase import PhaseLaw
from ._physics.waveforms import elements_of

__all__ = [
    "Beam",
    "array_factor",
    "beam_directions",
    "capacitance_for_phase",
    "largest_stixel",
    "reachable_phases",
    "retroreflection_stixels",
    "retroreflection_wave",
    "waveform_for_phase",
]


@dataclass(frozen=True, kw_only=True)
class Beam:
    """A propagating order. It travels at `theta` from the normal, and toward `phi` along the sheet.

    `frequency` is f_0 + `harmonic` f_s, with its sign.
    """

    harmonic: int
    p: int
    q: int
    frequency: float
    theta: float
    phi: float


def array_factor(case: Case, theta: ArrayLike, *, harmonic: int = 0, phi: ArrayLike = 0.0) -> np.ndarray:
    """The complex array factor of one supercell's L stixels, toward `theta` and `phi`, which broadcast.

    Its magnitude is L along a beam. A negative `theta` looks toward `phi` + 180. Not collective.
    """
    lattice, nu = Lattice.of(case), _harmonics(case, [harmonic])[0]
    along_x = np.sin(np.radians(theta)) * np.cos(np.radians(phi))
    cycles = (lattice.frequency(nu) * along_x - lattice.kx0) * lattice.size_x / (2 * np.pi)
    cycles = cycles - lattice.direction * nu / lattice.stixels
    # Within half a cycle of zero, the geometric sum has no 0/0.
    cycles = cycles - np.round(cycles)
    count = lattice.stixels
    return count * np.sinc(count * cycles) / np.sinc(cycles) * np.exp(1j * np.pi * (count - 1) * cycles)


def beam_directions(case: Case, harmonics: Iterable[int] | None = None) -> dict[int, tuple[Beam, ...]]:
    """The beams of each of `harmonics`, the case's by default. A bound harmonic has none. Not collective."""
    lattice, numbers = Lattice.of(case), _harmonics(case, harmonics)
    orders = lattice.propagating(numbers)
    columns = (*orders, lattice.frequency(orders[0]) * case.wave.frequency, *lattice.angles(*orders))
    beams: dict[int, list[Beam]] = {nu: [] for nu in numbers.tolist()}
    for nu, p, q, frequency, theta, phi in zip(*(column.tolist() for column in columns), strict=True):
        beams[nu].append(Beam(harmonic=nu, p=p, q=q, frequency=frequency, theta=theta, phi=phi))
    return {nu: tuple(found) for nu, found in beams.items()}


def largest_stixel(case: Case, harmonics: Iterable[int] | None = None) -> float:
    """The `size_x`, in metres, below which none of `harmonics` (the case's by default) has a grating lobe.

    A grating lobe is a second beam along x at the same frequency. The result is infinite if none of the harmonics can
    propagate at any size. Not collective.
    """
    lattice, numbers = Lattice.of(case), _harmonics(case, harmonics)
    reach_squared = lattice.frequency(numbers) ** 2 - lattice.ky0**2
    reach = np.sqrt(reach_squared[reach_squared > 0])
    offset = lattice.residue(numbers[reach_squared > 0]) / lattice.stixels
    # A harmonic's orders are at k_x = k_x0 + c/size, for c = offset + an integer and a size in wavelengths. The first
    # pair to fit within +-reach is one of the two that straddle the pair that would fit exactly.
    room_below, room_above = reach + lattice.kx0, reach - lattice.kx0
    lower = offset + np.floor(-room_below / (2 * reach) - offset)
    sizes = np.concatenate(
        [-lower[room_below > 0] / room_below[room_below > 0], (lower + 2)[room_above > 0] / room_above[room_above > 0]]
    )
    return float(sizes.min(initial=math.inf)) * 2 * math.pi / lattice.wavenumber


def retroreflection_wave(case: Case, *, harmonic: int = 1) -> Wave:
    """The case's wave, with the `theta` and `phi` at which the main beam of `harmonic` returns to the source.

    The main beam is the order with the smallest |p|. Raises CaseError if there is no such angle. Not collective.
    """
    lattice, nu = Lattice.of(case), _harmonics(case, [harmonic])[0]
    p = math.remainder(lattice.direction * nu, lattice.stixels)
    step = 2 * math.pi * p / (lattice.stixels * lattice.size_x)
    both_ways = 1 + float(lattice.frequency(nu))
    if p != 0 and abs(step) >= abs(both_ways):
        raise CaseError(
            f"modulation.stixels: harmonic {nu} returns to the source at no angle, as the supercell is too short. "
            "Use more stixels or wider ones"
        )
    sine = -step / both_ways if p != 0 else 0.0
    return replace(case.wave, theta=math.degrees(math.asin(abs(sine))), phi=180.0 if sine < 0 else 0.0)


def retroreflection_stixels(case: Case, *, harmonic: int = 1) -> float:
    """The L at which `harmonic` returns to the source of the case's wave, with the case's stixel.

    It is seldom whole: round it, then take the exact angle from `retroreflection_wave`. Raises CaseError if no L
    serves. Not collective.
    """
    lattice, nu = Lattice.of(case), int(_harmonics(case, [harmonic])[0])
    if nu == 0:
        raise CaseError("harmonic: the direction of the carrier does not depend on the number of stixels")
    if lattice.ky0 != 0:
        raise CaseError("wave.phi: a modulation along x can return only a wave in the x-z plane, at 0 or 180 deg")
    turn = -(1 + float(lattice.frequency(np.array(nu)))) * lattice.kx0 * lattice.size_x / (2 * math.pi)
    if turn == 0:
        raise CaseError(f"wave.theta: harmonic {nu} needs no steering to return to the source, so use 1 stixel")
    if turn * lattice.direction * nu < 0:
        raise CaseError(
            f"modulation.direction: it steers harmonic {nu} away from the source. Reverse it, or use harmonic {-nu}"
        )
    if abs(turn) > abs(nu):
        raise CaseError("stixel.size_x: the supercell would be shorter than one stixel. Use narrower stixels")
    return lattice.direction * nu / turn


def reachable_phases(case: Case, *, tuned_for: Literal["TE", "TM"] | None = None) -> tuple[float, float]:
    """The open range of reflection phases that a positive capacitance gives. Not collective."""
    return -180.0, _phase_law(case, tuned_for).highest_phase


def capacitance_for_phase(case: Case, phase: ArrayLike, *, tuned_for: Literal["TE", "TM"] | None = None) -> np.ndarray:
    """The capacitance per square, in farads, of the uniform, static sheet that reflects with each `phase`.

    `tuned_for` defaults to the incident polarization. Raises CaseError, with the reachable span, if a phase needs
    C <= 0. Not collective.
    """
    law = _phase_law(case, tuned_for)
    try:
        degrees = np.asarray(phase, dtype=float)
        if not np.isfinite(degrees).all():
            raise ValueError("it must be finite")
        return law.capacitance(degrees)
    except ValueError as error:
        raise CaseError(f"phase: {error}") from None


def waveform_for_phase(case: Case, phase: Signal, *, tuned_for: Literal["TE", "TM"] | None = None) -> ReflectionPhase:
    """A waveform for `Region.capacitance` whose static reflection phase follows `phase`.

    `phase` is a signal such as Steps or Table, or a function of the time in seconds. Raises CaseError, with the
    reachable span, if it needs C <= 0 at some instant. Not collective.
    """
    _phase_law(case, tuned_for)
    waveform = ReflectionPhase(phase=phase, tuned_for=tuned_for)
    try:
        elements_of(replace(case, sheet=(Region(capacitance=waveform),)), 0)
    except CaseError as error:
        raise CaseError(*(f"phase: {problem.partition(': ')[2]}" for problem in error.problems)) from None
    return waveform


def _phase_law(case: Case, tuned_for: str | None) -> PhaseLaw:
    if case.stack.above or case.stack.backing != "ground" or not case.stack.below:
        raise CaseError("stack: the phase equation holds only for an uncovered sheet on grounded layers")
    if tuned_for not in (None, "TE", "TM"):
        raise CaseError(f'tuned_for: must be "TE" or "TM", but is {tuned_for!r}')
    try:
        return PhaseLaw.of(case, tuned_for)
    except ValueError as error:
        raise CaseError(f"wave.polarization: {error}") from None


def _harmonics(case: Case, harmonics: Iterable[int] | None) -> np.ndarray:
    """The distinct harmonic numbers, in the order given."""
    if harmonics is None:
        return harmonic_numbers(case.grid.harmonics)
    try:
        numbers = np.array(list(dict.fromkeys(map(operator.index, harmonics))), dtype=int)
    except TypeError:
        raise CaseError(f"harmonics: must be whole numbers, such as [-1, 0, 1], but is {harmonics!r}") from None
    if case.modulation is None and numbers.any():
        raise CaseError("modulation: the case has none, so its only harmonic is 0")
    return numbers
