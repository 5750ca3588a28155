"""Values that are valid but probably not what was meant. Sizes are judged against the wavelength, to suit any band."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from . import waveforms as described
from .fields import SPEED_OF_LIGHT
from .model import Case, Region

_FREE_SPACE_IMPEDANCE = 376.73
_LOWEST_CARRIER = 1e5
_IN_PERIODS = "A bare number is a fraction of the period. A time needs its unit"


def likely_slips(case: Case) -> list[str]:
    """One message for each likely slip, led by its key. Not collective."""
    slips = [*_wave(case), *_modulation(case), *_stack(case)]
    for index, region in enumerate(case.sheet):
        slips += _region(case, region, f"sheet[{index}]")
    if case.wave.frequency < _LOWEST_CARRIER:
        # Every comparison with the wavelength would only repeat this slip.
        return [f"wave.frequency: is {case.wave.frequency:g} Hz. {_add_unit(case.wave.frequency, 'Hz', 'GHz')}", *slips]
    return [*slips, *_sizes(case), *_magnitudes(case)]


def _add_unit(value: float, unit: str, usual: str) -> str:
    return f'A bare number is in {unit}. Did you mean "{value:g} {usual}"?'


def _looks_like_radians(angle: float) -> bool:
    """A round number of degrees, given in radians to two decimals or more."""
    if abs(angle) > 7 or angle == round(angle, 1):
        return False
    step, tolerance = (15, 5e-3) if angle == round(angle, 2) else (5, 6e-4)
    degrees = step * round(math.degrees(angle) / step)
    return 0 < abs(degrees) <= 360 and abs(math.radians(degrees) - angle) < tolerance


def _angle(key: str, angle: float, swing: bool = False) -> Iterator[str]:
    """A `swing` of phase is also suspect when it is merely small."""
    if _looks_like_radians(angle) or (swing and 0 < abs(angle) <= 6.3):
        yield f"{key}: is {angle:g} deg, which looks like radians. {_add_unit(angle, 'deg', 'rad')}"


def _wave(case: Case) -> Iterator[str]:
    if abs(case.wave.theta) < math.pi / 2:
        yield from _angle("wave.theta", case.wave.theta)
    yield from _angle("wave.phi", case.wave.phi)


def _modulation(case: Case) -> Iterator[str]:
    if case.modulation is None:
        return
    frequency, carrier = case.modulation.frequency, case.wave.frequency
    if frequency > 10 * carrier and carrier >= _LOWEST_CARRIER:
        yield f"modulation.frequency: is {frequency:g} Hz, far above the wave's {carrier:g} Hz. Are they swapped?"
    modulated = any(described.varies(waveform) for region in case.sheet for waveform in _elements(region).values())
    if modulated and case.grid.harmonics == 1:
        yield "grid.harmonics: is 1, so the modulation converts nothing and only its time average acts. Raise it"
    if not modulated and case.grid.harmonics > 1:
        yield f"grid.harmonics: is {case.grid.harmonics}, but nothing on the sheet varies in time, so 1 is enough"


def _stack(case: Case) -> Iterator[str]:
    for side in ("below", "above"):
        for index, layer in enumerate(getattr(case.stack, side)):
            key = f"stack.{side}[{index}]"
            if layer.loss_tangent < 0:
                yield f"{key}.loss_tangent: is {layer.loss_tangent:g}, which is gain. Loss is positive"
            if layer.permittivity < 1e-8:
                yield f"{key}.permittivity: is {layer.permittivity:g}. It is relative to free space, not in F/m"


def _sizes(case: Case) -> Iterator[str]:
    wavelength = SPEED_OF_LIGHT / case.wave.frequency
    lengths: dict[str, tuple[float | None, float]] = {
        f"stixel.size_{axis}": (getattr(case.stixel, f"size_{axis}"), 20) for axis in "xy"
    }
    for side in ("below", "above"):
        for index, layer in enumerate(getattr(case.stack, side)):
            # Wafers that are thousands of wavelengths thick are usual in optics, but they are millimetres thick.
            limit = min(max(0.5, 0.1 / wavelength), max(20, 0.03 / wavelength))
            lengths[f"stack.{side}[{index}].thickness"] = (layer.thickness, limit)
    for key, (length, limit) in lengths.items():
        if length is not None and length > limit * wavelength:
            yield f"{key}: is {length:g} m, or {length / wavelength:.3g} wavelengths. {_add_unit(length, 'm', 'mm')}"
    if (size := case.stixel.size_x) < 1e-5 * wavelength:
        yield f"stixel.size_x: is {size:g} m, only {size / wavelength:.3g} wavelengths. Check the units"


def _elements(region: Region) -> dict[str, described.Waveform]:
    values = {"resistance": region.resistance, "inductance": region.inductance, "capacitance": region.capacitance}
    return {name: value for name, value in values.items() if value is not None}


def _levels(waveform: object) -> Sequence[float]:
    """Values that the description states outright, which include its extremes."""
    match waveform:
        case float():
            return [waveform]
        case described.Sine():
            swing = waveform.amplitude or waveform.mean * (waveform.depth or 0)
            return [waveform.mean - swing, waveform.mean + swing]
        case described.Steps() | described.Table():
            return waveform.values
        case described.Switch():
            return [waveform.on, waveform.off]
        case described.Coding():
            return waveform.states
        case described.Varactor(law=described.JunctionLaw() as law):
            return [law.cj0 + law.cp]
        case described.Varactor(law=described.CapacitanceCurve() as curve):
            return curve.capacitances
    return []


def _region(case: Case, region: Region, key: str) -> Iterator[str]:
    for index, (axis, size) in enumerate(zip("xy", case.stixel.size, strict=True)):
        ends = [vertex[index] for vertex in region.polygon] if region.polygon else getattr(region, axis) or [0]
        if (reach := max(map(abs, ends))) > 5 * size:
            place = f"{key}.{'polygon' if region.polygon else axis}"
            yield f"{place}: reaches {axis} = {reach:g} m in a stixel of {size:g} m. {_add_unit(reach, 'm', 'mm')}"
            break
    if (lowest := min(_levels(region.resistance), default=0)) < 0:
        yield f"{key}.resistance: reaches {lowest:g} ohm, which is gain. Loss is positive"
    for name, waveform in _elements(region).items():
        yield from _waveform(waveform, f"{key}.{name}")
    for_phase = isinstance(region.capacitance, described.SawtoothPhase | described.ReflectionPhase)
    if for_phase and (case.stack.above or case.stack.backing == "air" or region.lumped):
        yield f"{key}.capacitance: its phase law holds only for a uniform sheet on an uncovered, grounded stack"


def _waveform(waveform: object, key: str) -> Iterator[str]:
    match waveform:
        case described.Sine():
            yield from _angle(f"{key}.phase", waveform.phase)
        case described.SawtoothPhase():
            yield from _angle(f"{key}.span", waveform.span, swing=True)
        case described.Switch() if abs(waveform.delay) > 1:
            yield f"{key}.delay: is {waveform.delay:g} periods. {_IN_PERIODS}"
        case described.Switch() if 0 < waveform.duty < 1e-4:
            yield f"{key}.duty: is {waveform.duty:g} of the period. {_IN_PERIODS}"
        case described.Table(times=tuple() as times) if len(times) > 1 and times[-1] - times[0] < 0.01:
            yield f"{key}.times: span {times[-1] - times[0]:g} of the period. {_IN_PERIODS}"
        case described.Table(times=tuple() as times) if len(times) > 8 and waveform.interpolation != "previous":
            gap = 1 - times[-1] + times[0]
            if gap > 0.05 and gap > 4 * max(second - first for first, second in pairwise(times)):
                yield f"{key}: its samples cover only {1 - gap:.0%} of the period. Check modulation.frequency"
        case described.ReflectionPhase():
            yield from _waveform(waveform.phase, f"{key}.phase")
            yield from _angle(
                f"{key}.phase", max(map(abs, _levels(waveform.phase)), default=0), described.varies(waveform)
            )
        case described.Varactor():
            yield from _waveform(waveform.bias, f"{key}.bias")
            if isinstance(waveform.law, described.JunctionLaw) and min(_levels(waveform.bias), default=0) < 0:
                yield f"{key}.bias: goes below 0 V, which is forward bias. Reverse bias is positive"


def _magnitudes(case: Case) -> Iterator[str]:
    """Reactances that are absurdly far from that of free space. A lumped DC block or choke may be large."""
    angular = 2 * math.pi * case.wave.frequency
    natural = {
        "capacitance": (1 / (angular * _FREE_SPACE_IMPEDANCE), "F", "pF"),
        "inductance": (_FREE_SPACE_IMPEDANCE / angular, "H", "nH"),
    }
    for index, region in enumerate(case.sheet):
        for name, (scale, unit, usual) in natural.items():
            key = f"sheet[{index}].{name}"
            largest = max((level for level in _levels(getattr(region, name)) if level < math.inf), default=0)
            if 0 < largest < 1e-8 * scale:
                yield f"{key}: is at most {largest:g} {unit}. Was a value in {unit} also given a unit such as {usual}?"
            if largest > max(1e6 * scale, 1e-4 if region.lumped else 0):
                yield f"{key}: reaches {largest:g} {unit}. {_add_unit(largest, unit, usual)}"
