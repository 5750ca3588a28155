"""Columns of numbers from CSV text, as spreadsheets and instruments write it."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from . import limits, units
from .keys import fold, shown
from .units import Dimension, could_be_thousands, is_unit, read_number, read_unit, scaled, split_quantity, tidy

_Row = tuple[int, list[str]]
_NAMES = {
    units.FRACTION: "t time times fraction t/t t/ts t/t_s",
    units.VOLTAGE: "v vr v_r voltage bias reverse_voltage reverse_bias",
    units.CAPACITANCE: "c ct cj cap capacitance",
    units.RESISTANCE: "r resistance",
    units.INDUCTANCE: "l inductance",
    units.ANGLE: "phase",
}
_MISSING = re.compile(r"nan|n/?a|null|none|#.*[!?]|#n/a|-+|\?", re.I)
_MOST_PROBLEMS = 10
_MOST_COLUMNS = 256


@dataclass(frozen=True, eq=False)
class Column:
    """One column as text. Only the columns that are used need to hold numbers."""

    header: str
    lines: tuple[int, ...]
    cells: tuple[str, ...]
    decimal: str | None

    @property
    def name(self) -> str:
        return _split_header(self.header)[0]

    @property
    def unit(self) -> str:
        return _split_header(self.header)[1]

    @property
    def has_units(self) -> bool:
        return bool(self.unit or fold(self.name) in ("fraction", "t/t") or self._cell_unit)

    @property
    def counts_rows(self) -> bool:
        """Whether it only numbers the rows."""
        numbered = any(self.cells == tuple(map(str, range(first, first + len(self.cells)))) for first in (0, 1))
        return numbered and len(self.cells) > 2 and fold(self.header) in ("index", "i", "n", "sample", "row", "#", "")

    @property
    def _cell_unit(self) -> str:
        return next((parts[1] for cell in self.cells[:20] if (parts := split_quantity(cell)) and parts[1]), "")

    def holds(self, dimension: Dimension) -> bool:
        """Whether its unit, or else its name, marks it as being of this dimension."""
        if fold(self.name) in _NAMES[units.FRACTION].split():
            return dimension is units.FRACTION
        if unit := self._cell_unit or self.unit:
            return is_unit(unit, dimension) and not (dimension is units.FRACTION and is_unit(unit, units.ANGLE))
        return fold(self.name) in _NAMES.get(dimension, "").split()

    def in_units(self, dimension: Dimension, option: str | None) -> tuple[list[float], str | None]:
        """The values in SI or relative to the second item. `option` is the case's unit. Raises ValueError."""
        values, relative = _converted(self, dimension, option)
        return list(values), relative


@lru_cache(maxsize=8)  # A sweep reads the same tables at each point.
def read_columns(text: str, decimal: str | None = None) -> tuple[Column, ...]:
    """The columns of the table in `text`. Raises ValueError with one argument for each fault."""
    if text.count("\n") > 3 * limits.TABLE_ROWS:
        raise ValueError(f"has more than the limit of {limits.TABLE_ROWS} rows")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if re.search(r'[^\s,;|"]', line)]
    delimiter = _delimiter([line for _, line in lines if not _is_comment(line)], decimal)
    rows = [(number, _cells(line, delimiter, number)) for number, line in lines if not _is_comment(line)]
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise ValueError("holds no rows of numbers")
    body = rows[first:]
    if len(body) > limits.TABLE_ROWS:
        raise ValueError(f"has {len(body)} rows, above the limit of {limits.TABLE_ROWS}")
    used = sorted({index for _, cells in body for index, cell in enumerate(cells) if cell})
    # NumPy writes the header as a comment.
    above = [
        (number, line.lstrip("#%!/ ") if _is_comment(line) else line) for number, line in lines if number < body[0][0]
    ]
    headers = _headers([(number, _cells(line, delimiter, number, len(used))) for number, line in above[-5:]], used)
    _check_first_row(rows[:first], used)
    numbers = tuple(number for number, _ in body)
    columns = [tuple(cells[index] if index < len(cells) else "" for _, cells in body) for index in used]
    if delimiter == "," and len(used) > 1 and decimal is None and not any(headers):
        _check_commas(body, len(used))
    decimal = decimal or _decimal_mark(columns, delimiter)
    return tuple(Column(header, numbers, cells, decimal) for header, cells in zip(headers, columns, strict=True))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "!", "//")) and not _MISSING.fullmatch(
        re.split("[,;\t]", line)[0].strip()
    )


def _is_number(cell: str) -> bool:
    parts = split_quantity(cell)
    return parts is not None and (not parts[1] or is_unit(parts[1]))


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and (_is_number(filled[0]) or 2 * sum(map(_is_number, filled)) > len(filled))


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The mark between cells, with " " for runs of spaces. Rows of numbers decide, since a title may hold anything."""
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.I)):
        return declared[1]
    bare = [re.sub(r'"[^"]*"', "0", tidy(line[:2000])) for line in lines[-200:]]
    rows = [line for line in bare if re.match(r"[\s,;|']*[+-]?([.,]?\d|inf)", line, re.I)] or bare
    for mark in ";\t|":
        if 2 * sum(mark in line for line in rows) > len(rows):
            return mark
    spaced = 2 * sum(bool(re.search(r"[^\s,] +[+-]?[.,]?\d", line)) for line in rows) > len(rows)
    if spaced and not any(re.search(r", | ,|,\S*,|\.\d*,", line) for line in rows):
        return " "
    if decimal == ",":
        return ";"
    # "1,5" alone is two cells or one number. A header of one cell settles it, as does a number with no comma.
    heads = [line for line in bare if line not in rows]
    single = all(re.fullmatch(r"[+-]?\d+(,\d+)?(e[+-]?\d+)? ?[^\d,.]*", line, re.I) for line in rows)
    if (
        single
        and heads
        and "," not in heads[-1]
        and (_split_header(heads[-1])[1] or any("," not in row for row in rows))
    ):
        return ";"
    return ";" if single and not heads and any("," not in row for row in rows) else ","


def _cells(line: str, delimiter: str, number: int, width: int = 0) -> list[str]:
    if delimiter == " ":
        cells: list[str] = []
        words = re.findall(r'"[^"]*"|\S+', line)
        for word in words:
            unit = word[0] in "([" or (cells and _is_number(cells[-1]) and is_unit(word))
            if cells and unit and (len(words) > width):
                cells[-1] += f" {word}"
            else:
                cells.append(word.strip('"'))
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}") from error
    if any(cells[_MOST_COLUMNS:]):
        raise ValueError(f"line {number} has more than {_MOST_COLUMNS} cells. Put one sample on each line")
    # Spreadsheets mark a number that is stored as text with an apostrophe, or as ="1.5".
    return [re.sub(r"""^=?["']|["']$""", "", tidy(cell)) for cell in cells[:_MOST_COLUMNS]]


def _headers(above: list[_Row], used: list[int]) -> list[str]:
    """The nearest full row above the numbers. A row of units under a row of names joins it."""
    rows = [[cells[index] if index < len(cells) else "" for index in used] for _, cells in above]
    rows = [
        row for row in rows if all(row[1:]) and any(row) and not all(re.fullmatch("[-=_: ]*", cell) for cell in row)
    ]
    if not rows:
        return [""] * len(used)
    bare = [cell.strip("()[] ") for cell in rows[-1]]
    if all(is_unit(cell) or cell in ("", "-") for cell in bare) and len(rows) > 1:
        return [f"{name} ({unit})" if is_unit(unit) else name for name, unit in zip(rows[-2], bare, strict=True)]
    return rows[-1]


def _check_first_row(skipped: list[_Row], used: list[int]) -> None:
    """A damaged first sample must not pass for a header."""
    for number, cells in skipped[-1:]:
        filled = [cell for cell in cells if cell]
        damaged = [cell for cell in filled if _MISSING.fullmatch(cell) or re.fullmatch(r"[+-]?[.,]?\d\S*( \S+)?", cell)]
        if len(filled) == len(used) and damaged and not any(is_unit(cell.strip("()[]")) for cell in filled):
            bad = next(cell for cell in filled if not _is_number(cell))
            raise ValueError(f"line {number}: expected a number, but got {shown(bad)}")


def _check_commas(body: list[_Row], width: int) -> None:
    """Decimal commas in a comma-separated file split numbers in two."""
    counts = Counter(len([cell for cell in cells if cell]) for _, cells in body)
    usual = counts.most_common(1)[0][0]
    if usual < width:
        line = next(number for number, cells in body if len([cell for cell in cells if cell]) > usual)
        raise ValueError(f"line {line} has more cells than the others. With decimal commas, separate cells with ;")
    whole = all(re.fullmatch(r"[+-]?\d+", cell) for _, cells in body for cell in cells if cell)
    if whole:
        raise ValueError(
            f"line {body[0][0]}: the comma in {','.join(body[0][1])} may separate cells or mark decimals. "
            'Add a header that names each column, or decimal = "," or "."'
        )


def _decimal_mark(columns: list[tuple[str, ...]], delimiter: str) -> str | None:
    """The mark that some number leaves no doubt about. None leaves each number to speak for itself."""
    numbers = {parts[0] for cells in columns for cell in cells if (parts := split_quantity(cell))}
    marks = {
        mark
        for number in numbers
        for mark, other in (".,", ",.")
        if number.count(mark) == 1 and number.rfind(mark) > number.rfind(other) and not could_be_thousands(number, mark)
    }
    return marks.pop() if len(marks) == 1 else None


def _split_header(header: str) -> tuple[str, str]:
    """The name and unit in "C (pF)", "C [pF]", "C/pF", "C_pF", "C in pF" or "pF"."""
    for bracket in re.finditer(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]", header):
        # An unknown unit is an error rather than ignored, but C(t) and C(V) name an argument.
        argument = bracket.start() == 1 and (header[0].upper(), bracket[1].upper()) == ("C", "V")
        if not argument and bracket[1].lower() not in ("t", "-", "", "1"):
            return header[: bracket.start()].strip(), bracket[1]
    for separator in re.finditer(r"\s+in\s+|[\s_/,:]+", header):
        if separator.start() and is_unit(header[separator.end() :]):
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
    if chosen and not is_unit(column.unit):
        return chosen
    try:
        written = read_unit(column.unit, dimension)
    except ValueError as error:
        raise ValueError(f"in the header {shown(column.header)}: {error}") from error
    if chosen and chosen != written:
        raise ValueError(f"the header gives the unit {shown(column.unit)}, but the case gives {shown(option)}")
    return written
