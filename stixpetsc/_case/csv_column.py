"""One column of a table: its name, its unit and its numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from . import units
from .keys import fold, shown
from .units import Dimension, is_unit, read_number, read_unit, scaled, split_quantity

_NAMES = {
    units.FRACTION: "t time times fraction t/t t/ts t/t_s",
    units.VOLTAGE: "v vr v_r voltage bias reverse_voltage reverse_bias",
    units.CAPACITANCE: "c ct cj cap capacitance",
    units.RESISTANCE: "r resistance",
    units.INDUCTANCE: "l inductance",
    units.ANGLE: "phase",
}
_MOST_PROBLEMS = 10


@dataclass(frozen=True, eq=False)
class Column:
    """One column as text. Only the columns that are used need to hold numbers."""

    header: str
    lines: tuple[int, ...]
    cells: tuple[str, ...]
    decimal: str | None

    @property
    def name(self) -> str:
        return split_header(self.header)[0]

    @property
    def unit(self) -> str:
        return split_header(self.header)[1]

    @property
    def has_units(self) -> bool:
        return bool(self.unit or fold(self.name) in ("fraction", "t/t") or self.cell_unit)

    @property
    def has_numbers(self) -> bool:
        """False for a column of remarks. A column of values with a damaged cell must not pass for one."""
        return bool(self.unit) or any(map(is_number, self.cells))

    @property
    def counts_rows(self) -> bool:
        """Whether it only numbers the rows."""
        numbered = any(self.cells == tuple(map(str, range(first, first + len(self.cells)))) for first in (0, 1))
        return numbered and len(self.cells) > 2 and fold(self.header) in ("index", "i", "n", "sample", "row", "#", "")

    @property
    def cell_unit(self) -> str:
        return next((parts[1] for cell in self.cells[:20] if (parts := split_quantity(cell)) and parts[1]), "")

    def holds(self, dimension: Dimension) -> bool:
        """Whether its unit, or else its name, marks it as being of this dimension."""
        if fold(self.name) in _NAMES[units.FRACTION].split():
            return dimension is units.FRACTION
        if unit := self.cell_unit or self.unit:
            return is_unit(unit, dimension) and not (dimension is units.FRACTION and is_unit(unit, units.ANGLE))
        return fold(self.name) in _NAMES.get(dimension, "").split()

    def in_units(self, dimension: Dimension, option: str | None) -> tuple[list[float], str | None]:
        """The values in SI or relative to the second item. `option` is the case's unit. Raises ValueError."""
        values, relative = _converted(self, dimension, option)
        return list(values), relative


def is_number(cell: str) -> bool:
    parts = split_quantity(cell)
    return parts is not None and (not parts[1] or is_unit(parts[1]))


def is_heading(cell: str) -> bool:
    name, unit = split_header(cell)
    return is_unit(unit) or any(fold(name) in names.split() for names in _NAMES.values())


def split_header(header: str) -> tuple[str, str]:
    """The name and unit in "C (pF)", "C [pF]", "C/pF", "C_pF", "C in pF" or "pF"."""
    for bracket in re.finditer(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]", header):
        # An unknown unit is an error rather than ignored, but C(t) and C(V) name an argument.
        argument = bracket.start() == 1 and (header[0].upper(), bracket[1].upper()) == ("C", "V")
        if not argument and bracket[1].lower() not in ("t", "-", "", "1"):
            return header[: bracket.start()].strip(), bracket[1]
    for separator in re.finditer(r"\s+in\s+|[\s_/,:]+", header):
        after_number = re.search(r"(^|\s)[\d.,]*$", header[: separator.start()])  # A title: "Run at 25 kHz".
        if not after_number and is_unit(header[separator.end() :]):
            return header[: separator.start()], header[separator.end() :]
    return (header, header) if is_unit(header) else (header, "")


@lru_cache(maxsize=16)
def _converted(column: Column, dimension: Dimension, option: str | None) -> tuple[tuple[float, ...], str | None]:
    default = _default_unit(column, dimension, option)
    values, relatives, problems, bare, marked = [], set(), [], [], False
    for line, cell in zip(column.lines, column.cells, strict=True):
        try:
            parts = split_quantity(cell)
            if parts is None:
                raise ValueError(f"expected a number, but got {shown(cell) if cell else 'an empty cell'}")
            number: Decimal = read_number(parts[0], column.decimal)
            unit = read_unit(parts[1], dimension) if parts[1] else default
        except ValueError as error:
            hint = '. For the whole file, set decimal = "," or "."' if "ambiguous: write" in str(error) else ""
            problems.append(f"line {line}: {error}{hint}")
            if len(problems) == _MOST_PROBLEMS:
                break
            continue
        values.append(scaled(number, unit))
        if number and number.is_finite():
            relatives.add(unit.relative)
            marked |= bool(parts[1])
            bare += [] if parts[1] or option or column.unit else [line]
    if marked and bare:
        problems.append(f"line {bare[0]}: has no unit, though other cells of its column have")
    elif len(relatives) > 1:
        problems.append("mixes times with fractions of the period")
    if problems:
        raise ValueError(*problems)
    return tuple(values), relatives.pop() if relatives else None


def _default_unit(column: Column, dimension: Dimension, option: str | None) -> units.Unit:
    chosen = None if option is None else read_unit(option, dimension)
    if (chosen or column.cell_unit) and not is_unit(column.unit):
        return chosen or units.PLAIN
    try:
        written = read_unit(column.unit, dimension)
    except ValueError as error:
        raise ValueError(f"in the header {shown(column.header)}: {error}") from error
    if chosen and chosen != written:
        raise ValueError(f"the header gives the unit {shown(column.unit)}, but the case gives {shown(option)}")
    return written
