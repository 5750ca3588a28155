"""Touchstone 1.1 text, with the port map in its comments. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from ..._errors import FileError
from ..._results.atomic import PathLike, atomic_write
from ..._version import __version__
from .matrix import ScatteringMatrix

_PAIRS_PER_LINE = 4
# Readers act on comments that begin with "Port" or "Gamma", so no line of these does.
_CONVENTIONS = """\
Sij is the wave out of port i for a unit wave into port j, and |Sij|^2 is a ratio of powers.
Each port is normalised to its own wave impedance. The 50 ohm below is nominal: do not renormalise.
The frequency column is the carrier f0. A port's own frequency is f0 + harmonic x {modulation:.12g} Hz.
Phases are of the tangential E at x = y = t = 0 on the outer faces of the stack, for exp(+jwt).
A port's incoming and outgoing waves share one tangential wavevector: that of the Floquet order (p, q)
for a carrier at theta = {theta:.12g} deg, phi = {phi:.12g} deg.
The port map, as harmonic,p,q,side,polarization:"""


def write_touchstone(matrix: ScatteringMatrix, path: PathLike, *, overwrite: bool = False) -> None:
    """Raises FileError, also if the suffix is not .sNp for N ports: readers take the count from there."""
    suffix = f".s{len(matrix.ports)}p"
    if Path(path).suffix.lower() != suffix:
        raise FileError(
            f"Cannot write {path}: the matrix has {len(matrix.ports)} ports, so the name must end in {suffix}."
        )
    with atomic_write(path, overwrite=overwrite) as partial, partial.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"! {line}\n" for line in _comments(matrix))
        file.write("# Hz S RI R 50\n")
        file.writelines(f"{line}\n" for line in _data(matrix))


def _comments(matrix: ScatteringMatrix) -> Iterator[str]:
    case = matrix.case
    yield f"Floquet scattering matrix from stixpetsc {__version__}"
    notes = [f"Title: {case.title}"] if case.title else []
    for note in [*notes, *(f"Warning: {warning}" for warning in matrix.warnings)]:
        yield note.encode("unicode_escape").decode()
    modulation = case.modulation.frequency if case.modulation else 0
    yield from _CONVENTIONS.format(modulation=modulation, theta=case.wave.theta, phi=case.wave.phi).splitlines()
    for number, port in enumerate(matrix.ports, 1):
        yield f"Port[{number}] = {port}"


def _data(matrix: ScatteringMatrix) -> Iterator[str]:
    for frequency, s in zip(matrix.frequencies.tolist(), matrix.s, strict=True):
        lead = repr(frequency)
        # Two ports alone go by columns, on one line: S11 S21 S12 S22.
        for row in [s.T.ravel()] if len(s) == 2 else s:
            for start in range(0, len(row), _PAIRS_PER_LINE):
                pairs = (f"{value.real: .15e} {value.imag: .15e}" for value in row[start : start + _PAIRS_PER_LINE])
                yield " ".join([lead, *pairs])
                lead = " " * len(lead)
