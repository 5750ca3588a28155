"""Turns the waveforms that a case describes into functions of time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from .._case import waveforms as described
from .._case.model import Case
from .._case.serialise import sample_function
from .._errors import CaseError
from .fourier import Periodic
from .reflection_phase import PhaseLaw

ELEMENTS = ("resistance", "inductance", "capacitance")


@dataclass(frozen=True)
class Element:
    """One of a region's series elements. `value` is in ohms, henries or farads, and is checked as it is sampled."""

    key: str
    kind: str
    value: Periodic

    @property
    def modulated(self) -> bool:
        return bool((self.value.samples != self.value.samples[0]).any())


def elements_of(case: Case, region: int) -> list[Element]:
    """The elements of `case.sheet[region]`. Raises CaseError if one is not physical at some instant."""
    elements: list[Element] = []
    problems: list[str] = []
    for kind in ELEMENTS:
        waveform = getattr(case.sheet[region], kind)
        if waveform is None:
            continue
        key = f"sheet[{region}].{kind}"
        try:
            element = Element(key, kind, _checked(realise(waveform, case), key, kind))
            if element.modulated and case.modulation is None:
                raise ValueError("it varies in time, but the case has no [modulation] table")
            elements.append(element)
        except CaseError as error:
            problems += error.problems
        except ValueError as error:
            problems.append(f"{key}: {error}")
    if problems:
        raise CaseError(*problems)
    return elements


def realise(waveform: described.Waveform, case: Case) -> Periodic:
    """The waveform as a function of t/T_s. Raises ValueError if it cannot be met on this case."""
    match waveform:
        case described.Sine():
            swing = waveform.mean * (waveform.depth or 0) if waveform.amplitude is None else waveform.amplitude
            return _cosine(waveform.mean, swing, waveform.phase)
        case described.Steps():
            ends = np.cumsum(waveform.durations or np.ones(len(waveform.values)))
            return _held(np.concatenate([[0], ends[:-1] / ends[-1]]), waveform.values)
        case described.Switch():
            start, duty = waveform.delay % 1, waveform.duty
            return Periodic(
                lambda t: np.where((t - start) % 1 < duty, waveform.on, waveform.off), (start, (start + duty) % 1)
            )
        case described.Coding():
            return realise(described.Steps(values=tuple(waveform.states[i] for i in waveform.sequence)), case)
        case described.Table():
            return _interpolated(waveform)
        case described.SawtoothPhase():
            return _sawtooth(waveform, PhaseLaw.of(case, waveform.tuned_for))
        case described.ResonantSine():
            law = PhaseLaw.of(case, waveform.tuned_for)
            if abs(waveform.amplitude) * law.slope >= law.resonant:
                limit = max(law.resonant / law.slope, 0)
                raise ValueError(f"amplitude {waveform.amplitude:g} needs C <= 0. This stack allows below {limit:.4g}")
            return _cosine(law.resonant, waveform.amplitude * law.slope, 0)
        case described.ReflectionPhase():
            return realise(waveform.phase, case).map(PhaseLaw.of(case, waveform.tuned_for).capacitance)
        case described.Varactor():
            return realise(waveform.bias, case).map(_capacitance_law(waveform.law))
    if callable(waveform):
        if case.modulation is None:
            raise ValueError("it is a function of time, but the case has no [modulation] table")
        function, period = waveform, 1 / case.modulation.frequency
        return Periodic(lambda t: sample_function(function, t.ravel() * period).reshape(t.shape))
    constant = float(waveform)
    return Periodic(lambda t: np.full(t.shape, constant))


def _checked(periodic: Periodic, key: str, kind: str) -> Periodic:
    def function(fraction: np.ndarray) -> np.ndarray:
        try:
            values = periodic.function(fraction)
        except ValueError as error:
            raise CaseError(f"{key}: {error}") from error
        # An infinite capacitance is a closed switch. A negative resistance is gain, which the case warns of.
        valid = {
            "capacitance": values > 0,
            "inductance": np.isfinite(values) & (values >= 0),
            "resistance": np.isfinite(values),
        }[kind]
        if not valid.all():
            wanted = {"capacitance": "positive", "inductance": "finite and not negative", "resistance": "finite"}[kind]
            first = np.argmin(valid)
            raise CaseError(f"{key}: must stay {wanted}, but is {values[first]:.4g} at t = {fraction[first]:.4g} T_s")
        return values

    return Periodic(function, periodic.breaks)


def _cosine(mean: float, swing: float, phase: float) -> Periodic:
    # Naming the extremes as breaks has the range check look at them.
    crest = -phase / 360 % 1
    return Periodic(lambda t: mean + swing * np.cos(2 * np.pi * (t - crest)), (crest, (crest + 0.5) % 1))


def _held(starts: np.ndarray, values: Sequence[float]) -> Periodic:
    levels = np.array(values, dtype=float)
    return Periodic(lambda t: levels[np.searchsorted(starts, t, side="right") - 1], tuple(starts))


def _interpolated(table: described.Table) -> Periodic:
    count = len(table.values)
    times = np.arange(count) / count if table.times is None else np.array(table.times)
    if table.interpolation == "previous":
        return _held(times, table.values)
    closed_times, closed_values = np.append(times, times[0] + 1), np.append(table.values, table.values[0])
    if table.interpolation == "cubic":
        return Periodic(CubicSpline(closed_times, closed_values, bc_type="periodic"), tuple(times))
    return Periodic(lambda t: np.interp(np.where(t < times[0], t + 1, t), closed_times, closed_values), tuple(times))


def _sawtooth(waveform: described.SawtoothPhase, law: PhaseLaw) -> Periodic:
    half, top = waveform.span / 2, 1 - waveform.flyback
    if abs(half) >= law.highest_phase:
        raise ValueError(f"a span of {waveform.span:g} deg needs C <= 0. {law.reach}")
    if waveform.flyback == 0:
        return Periodic(lambda t: law.capacitance(half * (2 * t - 1)))
    return Periodic(lambda t: law.capacitance(np.interp(t, [0, top, 1], [-half, half, -half])), (top,))


def _capacitance_law(law: described.JunctionLaw | described.CapacitanceCurve) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(law, described.JunctionLaw):

        def junction(bias: np.ndarray) -> np.ndarray:
            if (bias <= -law.vj).any():
                raise ValueError(f"a bias of {bias.min():.4g} V turns the junction on: reverse bias is positive")
            return law.cj0 / (1 + bias / law.vj) ** law.m + law.cp

        return junction

    curve = PchipInterpolator(law.voltages, law.capacitances)
    lowest, highest = law.voltages[0], law.voltages[-1]

    def tabulated(bias: np.ndarray) -> np.ndarray:
        if (np.abs(np.clip(bias, lowest, highest) - bias) > 1e-9 * (highest - lowest)).any():
            raise ValueError(
                f"the bias spans {bias.min():.4g} to {bias.max():.4g} V, "
                f"but the C(V) table covers only {lowest:g} to {highest:g} V"
            )
        return curve(bias)

    return tabulated
