"""Results and cases as text for people."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from .._case.model import Case
from .._results.result import Result

STRONGEST = 10


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Right-aligned columns."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  " + "  ".join(map(str.rjust, row, widths)) for row in cells)


def labelled(rows: Iterable[tuple[str, object]]) -> str:
    """Labels, with their values in one column."""
    pairs = list(rows)
    width = max((len(label) for label, _ in pairs), default=0)
    return "\n".join(f"  {label:<{width}}  {value}" for label, value in pairs)


def printable(text: str) -> str:
    """A user's text on one line, with no control characters for the terminal to act on."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def hertz(frequency: float) -> str:
    return _scaled(frequency, ((1e12, "THz"), (1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1, "Hz")), 12)


def metres(length: float) -> str:
    return _scaled(length, ((1, "m"), (1e-3, "mm"), (1e-6, "um"), (1e-9, "nm")), 4)


def byte_size(size: float) -> str:
    return _scaled(size, ((1e15, "PB"), (1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "B")), 3)


def decibels(power: float) -> str:
    return fixed(10 * math.log10(power), 2) if power > 0 else "-inf"


def fixed(value: float, digits: int) -> str:
    return f"{value:z.{digits}f}"


def _scaled(value: float, units: Sequence[tuple[float, str]], digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    scale, unit = next((pair for pair in units if abs(rounded) >= pair[0]), units[-1])
    return f"{rounded / scale:.{digits}g} {unit}"


def case_report(case: Case) -> str:
    """The title, and a line each for the wave, the stixel, the modulation and the grid."""
    wave, grid, modulation = case.wave, case.grid, case.modulation
    given = wave.polarization
    polarization = given if isinstance(given, str) else f"TE {given.te:.3g}, TM {given.tm:.3g}"
    motion = "none"
    if modulation is not None:
        motion = f"{hertz(modulation.frequency)}, {counted(modulation.stixels, 'stixel')} along {modulation.direction}"
    rows = [
        ("wave", f"{hertz(wave.frequency)}, theta {wave.theta:g} deg, phi {wave.phi:g} deg, {polarization}"),
        ("stixel", f"{' x '.join(map(metres, case.stixel.size))}, {counted(len(case.sheet), 'region')}"),
        ("modulation", motion),
        ("grid", f"{grid.nx} x {grid.ny} cells, {counted(grid.harmonics, 'harmonic')}"),
    ]
    return f"{printable(case.title or 'Case')}\n{labelled(rows)}"


def shifts_report(case: Case, shifts: Sequence[float]) -> str:
    """How far the grid moved the edges of each region, or nothing if it moved none."""
    moved = sorted((index for index, shift in enumerate(shifts) if shift > 0), key=lambda index: -shifts[index])
    rows = [
        (f"sheet[{index}] {printable(case.sheet[index].name or '')}".rstrip(), metres(shifts[index]))
        for index in moved[:STRONGEST]
    ]
    if len(moved) > STRONGEST:
        rows.append((f"{len(moved) - STRONGEST} more", "no farther"))
    return f"Edges moved by the grid, at most\n{labelled(rows)}" if rows else ""


def result_report(result: Result, count: int = STRONGEST) -> str:
    """The case, how the solve went, the `count` strongest waves and the balance."""
    return "\n\n".join([case_report(result.case), _solve(result), _waves(result, count), _balance(result)])


def _solve(result: Result) -> str:
    rows = [
        ("size", f"{counted(result.unknowns, 'unknown')} on {counted(result.ranks, 'rank')}"),
        ("method", f"{result.preconditioner} preconditioner, {result.coupling} coupling"),
        ("time", ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in result.seconds.items())),
    ]
    return f"Converged in {counted(result.iterations, 'iteration')}, residual {result.residual:.1e}\n{labelled(rows)}"


def _waves(result: Result, count: int) -> str:
    strongest = result.strongest(count)
    if not strongest:
        return "No wave leaves the structure."
    header = ("harmonic", "p", "q", "side", "pol", "frequency", "theta/deg", "phi/deg", "power", "dB")
    rows = (
        (
            *(wave.harmonic, wave.p, wave.q, wave.side, wave.polarization, hertz(wave.frequency)),
            *(fixed(wave.theta, 2), fixed(wave.phi, 2), f"{wave.power:#.5g}", decibels(wave.power)),
        )
        for wave in strongest
    )
    return f"Strongest outgoing waves ({len(strongest)} of {len(result._table):,})\n{table(header, rows)}"


def _balance(result: Result) -> str:
    balance = result.balance
    powers = {
        "reflected": balance.reflected,
        "transmitted": balance.transmitted,
        "absorbed in the sheet": balance.absorbed_in_sheet,
        "absorbed in the stack": balance.absorbed_in_stack,
        "supplied by the modulation": balance.supplied,
    }
    rows = [(label, f"{power: z.8f}") for label, power in powers.items()]
    rows += [
        ("power out minus power in", f"{balance.error: z.1e}"),
        ("Manley-Rowe sum (exactly 1)", f"{balance.manley_rowe: .8f}"),
    ]
    return f"Balance, over the incident power\n{labelled(rows)}"
