"""A y-uniform sheet as strips along x, each with the impedance that couples its harmonics."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from .._case.model import Case, Region
from .._errors import CaseError
from .._physics.floquet import FREE_SPACE_IMPEDANCE
from .._physics.waveforms import elements_of

# Narrower gaps and overlaps, as a fraction of the stixel, come from rounding in the user's edges.
_SLIVER = 1e-9


@dataclass(frozen=True)
class Strip:
    """The part of `case.sheet[region]` that shows. `start` and `end` are in stixel widths from its stixel's centre."""

    start: float
    end: float
    region: int

    @property
    def width(self) -> float:
        return self.end - self.start


def strips_of(case: Case) -> list[Strip]:
    """Strips that tile one period. Raises CaseError unless impedance regions cover it, uniformly along y."""
    size_x, size_y = case.stixel.size
    spans = [(-0.5, 0.5) if r.x is None else (r.x[0] / size_x, r.x[1] / size_x) for r in case.sheet]
    cuts = sorted({-0.5, 0.5, *((edge + 0.5) % 1 - 0.5 for span in spans for edge in span)})
    strips: list[Strip] = []
    problems = []
    for start, end in itertools.pairwise(cuts):
        if end - start < _SLIVER:
            continue
        strip = _topmost(spans, start, end)
        if strip is None:
            problems.append(
                f"sheet: x = {start * size_x:.4g} to {end * size_x:.4g} m is bare, but the spectral method needs "
                "a finite impedance everywhere"
            )
        elif reason := _objection(case.sheet[strip.region], size_y):
            problems.append(f"sheet[{strip.region}]: {reason}")
        elif strips and strips[-1].region == strip.region and abs(strips[-1].end - strip.start) < _SLIVER:
            strips[-1] = Strip(strips[-1].start, strip.end, strip.region)
        else:
            strips.append(strip)
    if problems:
        raise CaseError(*dict.fromkeys(problems))
    return strips


def harmonic_impedance(case: Case, region: int, frequency: np.ndarray) -> np.ndarray:
    """[nu, nu'] over Z_0: the field that a current w u makes in the region, for harmonics at `frequency` w/w_0."""
    omega = 2 * math.pi * case.wave.frequency
    total = np.zeros((frequency.size, frequency.size), dtype=complex)
    for element in elements_of(case, region):
        value = element.value.map(np.reciprocal) if element.kind == "capacitance" else element.value
        try:
            column = value.coefficients(frequency.size) / FREE_SPACE_IMPEDANCE
        except CaseError:
            raise
        except ValueError as error:
            raise CaseError(f"{element.key}: {error}") from error
        product = toeplitz(column, column.conj())
        if element.kind == "capacitance":
            product /= 1j * omega
        else:
            product *= frequency
        if element.kind == "inductance":
            product *= 1j * omega * frequency[:, None]
        total += product
    return total


def _topmost(spans: list[tuple[float, float]], start: float, end: float) -> Strip | None:
    middle = (start + end) / 2
    for region, (low, high) in reversed(list(enumerate(spans))):
        # What a shape lends to the neighbour keeps the timing of its own stixel.
        shift = 0 if low <= middle <= high else math.ceil(low - middle)
        if middle + shift <= high:
            return Strip(start + shift, end + shift, region)
    return None


def _objection(region: Region, size_y: float) -> str | None:
    if region.polygon or region.mask or (region.y and region.y[1] - region.y[0] < size_y * (1 - _SLIVER)):
        return "the spectral method needs strips that are uniform along y: give the region only an x range"
    if region.metal or region.bare:
        kind = "metal" if region.metal else "bare"
        return f"it is {kind}, but the spectral method needs a finite, non-zero impedance everywhere"
    if region.lumped:
        return "it is lumped, but the spectral method needs an impedance per square that conducts both ways"
    return None
