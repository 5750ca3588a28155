"""The beams and design aids that `stixpetsc check` prints, as plain data and as text."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import design
from .._case.model import Case
from .._errors import CaseError
from .._physics.floquet import Lattice
from .report import fixed, hertz, labelled, metres, table

_BEAMS_SHOWN = 6
_SCAN = np.linspace(-90, 90, 18001)


def harmonic_beams(case: Case, reach: int) -> list[dict[str, Any]]:
    """For each of the case's harmonics within `reach` of the carrier: its beams, and its array factor's peak."""
    reach = min(reach, case.grid.harmonics // 2)
    lattice = Lattice.of(case)
    return [
        {
            "harmonic": harmonic,
            "frequency": float(lattice.frequency(np.array(harmonic))) * case.wave.frequency,
            "beams": [{"p": beam.p, "q": beam.q, "theta": beam.theta, "phi": beam.phi} for beam in beams],
            "array_factor_peak": _peak(case, harmonic, beams) if lattice.stixels > 1 else None,
        }
        for harmonic, beams in design.beam_directions(case, range(-reach, reach + 1)).items()
    ]


def _peak(case: Case, harmonic: int, beams: tuple[design.Beam, ...]) -> dict[str, float]:
    """The largest |AF|/L in the x-z plane, and its signed angle. A beam's own lobe may be narrower than the scan."""
    sines = [math.sin(math.radians(beam.theta)) * math.cos(math.radians(beam.phi)) for beam in beams]
    angles = np.concatenate([np.degrees(np.arcsin(sines)), _SCAN])
    magnitude = np.abs(design.array_factor(case, angles, harmonic=harmonic)) / Lattice.of(case).stixels
    best = np.argmax(magnitude.round(12))
    return {"theta": float(angles[best]), "magnitude": float(magnitude[best])}


def design_aids(case: Case) -> dict[str, Any]:
    """An aid that does not apply to the case is None, with the cause under "unavailable"."""

    def retroreflection_wave() -> dict[str, float]:
        wave = design.retroreflection_wave(case)
        return {"theta": wave.theta, "phi": wave.phi}

    wanted: dict[str, Callable[[], object]] = {"largest_stixel": lambda: design.largest_stixel(case)}
    if case.modulation is not None:
        wanted["retroreflection_wave"] = retroreflection_wave
        wanted["retroreflection_stixels"] = lambda: design.retroreflection_stixels(case)
    wanted["reachable_phases"] = lambda: design.reachable_phases(case)
    aids: dict[str, Any] = dict.fromkeys(_AIDS)
    unavailable = {}
    for name, aid in wanted.items():
        try:
            aids[name] = aid()
        except CaseError as error:
            unavailable[name] = str(error)
    return aids | {"unavailable": unavailable}


def beams_report(harmonics: list[dict[str, Any]]) -> str:
    rows = []
    for entry in harmonics:
        peak, beams = entry["array_factor_peak"], entry["beams"]
        nearest = sorted(beams, key=lambda beam: (abs(beam["q"]), abs(beam["p"])))[:_BEAMS_SHOWN]
        lines = [[beam["p"], beam["q"], fixed(beam["theta"], 2), fixed(beam["phi"], 2)] for beam in nearest]
        if len(beams) != len(nearest) or not beams:
            lines.append(["", "", f"{len(beams) - len(nearest):,} more" if beams else "bound", ""])
        lobe = f"{peak['magnitude']:.3f} at {fixed(peak['theta'], 2)} deg" if peak else "-"
        rows.append([entry["harmonic"], hertz(entry["frequency"]), *lines[0], lobe])
        rows += [["", "", *line, ""] for line in lines[1:]]
    header = ("harmonic", "frequency", "p", "q", "theta/deg", "phi/deg", "array factor/L, peak in x-z")
    return f"Outgoing beams\n{table(header, rows)}"


def design_report(aids: dict[str, Any]) -> str:
    rows = []
    for name, (label, describe) in _AIDS.items():
        if name in aids["unavailable"]:
            rows.append((label, f"none: {aids['unavailable'][name]}"))
        elif aids[name] is not None:
            rows.append((label, describe(aids[name])))
    return f"Design aids\n{labelled(rows)}"


_AIDS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "largest_stixel": (
        "no grating lobes",
        lambda size: f"with size_x below {metres(size)}" if math.isfinite(size) else "at any size_x",
    ),
    "retroreflection_wave": (
        "retro-reflection angle",
        lambda wave: f"harmonic 1 returns at theta {wave['theta']:.2f} deg, phi {wave['phi']:g} deg",
    ),
    "retroreflection_stixels": ("retro-reflection L", lambda count: f"{count:.2f} stixels for this wave"),
    "reachable_phases": (
        "reachable phases",
        lambda phases: f"{phases[0]:.1f} to {phases[1]:.1f} deg, a span of {phases[1] - phases[0]:.1f} deg",
    ),
}
