"""Columns of numbers from CSV text, as spreadsheets and instruments write it."""

from __future__ import annotations

import csv
import re
from collections import Counter
from functools import lru_cache
from itertools import compress

from . import limits
from .csv_column import Column, is_heading, is_number, split_header
from .keys import shown
from .units import could_be_thousands, is_unit, split_quantity, tidy

_Row = tuple[int, list[str]]
_MISSING = re.compile(r"nan|n/?a|null|none|#.*[!?]|#n/a|--?|\?", re.I)
_TEXT_MARKS = re.compile(r"""^=?["']|["']$""")
_MOST_COLUMNS = 256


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
    numbers = tuple(number for number, _ in body)
    columns = [tuple(cells[index] if index < len(cells) else "" for _, cells in body) for index in used]
    numeric = [any(map(is_number, cells)) for cells in columns]
    above_cells = [(number, _cells(line, delimiter, number, len(used))) for number, line in above[-5:]]
    headers = _headers(above_cells, used, numeric)
    _check_first_row(rows[:first], used)
    # Empty rows mean nothing, but "" is how a missing value is written in a single column.
    for number, line in enumerate(text.split("\n")[: body[-1][0]], 1):
        if len(used) == 1 and line == '""' and number > body[0][0] - 2 + (not any(headers)):
            raise ValueError(f"line {number}: expected a number, but got an empty cell")
    if delimiter == "," and len(used) > 1 and decimal is None and not any(headers):
        _check_commas(body)
    decimal = decimal or _decimal_mark(columns, numbers, delimiter)
    return tuple(Column(header, numbers, cells, decimal) for header, cells in zip(headers, columns, strict=True))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "!", "//")) and not _MISSING.fullmatch(
        re.split("[,;\t]", line)[0].strip()
    )


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and (is_number(filled[0]) or 2 * sum(map(is_number, filled)) > len(filled))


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
    if single and heads and "," not in heads[-1] and (is_heading(heads[-1]) or any("," not in row for row in rows)):
        return ";"
    return ";" if single and not heads and any("," not in row for row in rows) else ","


def _cells(line: str, delimiter: str, number: int, width: int = 0) -> list[str]:
    if delimiter == " ":
        cells: list[str] = []
        words = re.findall(r'"[^"]*"|\S+', line)
        for word in words:
            unit = word[0] in "([" or (cells and is_number(cells[-1]) and is_unit(word))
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
    return [_TEXT_MARKS.sub("", tidy(cell)) for cell in cells[:_MOST_COLUMNS]]


def _headers(above: list[_Row], used: list[int], numeric: list[bool]) -> list[str]:
    """The nearest row above the numbers that names their columns. A row of units under a row of names joins it."""
    rows = [[cells[index] if index < len(cells) else "" for index in used] for _, cells in above]
    # The first column may be an index with no name, and a rule of dashes names nothing.
    rows = [row for row in rows if all(compress(row[1:], numeric[1:])) and "".join(row).strip("-=_: ")]
    if not rows:
        for number, cells in above[-1:]:
            if any(is_unit(split_header(cell)[1]) for cell in cells):  # Its units must not be lost.
                raise ValueError(
                    f"line {number}: some rows have more cells than this header. Name every column, "
                    "and separate cells with ; if numbers have decimal commas"
                )
        return [""] * len(used)
    if not any(map(is_heading, rows[-1])):  # A remark may lie between the header and the numbers.
        return next((row for row in reversed(rows) if any(map(is_heading, row))), rows[-1])
    bare = [cell.strip("()[] ") for cell in rows[-1]]
    if all(is_unit(cell) or cell in ("", "-") for cell in bare) and len(rows) > 1:
        return [f"{name} ({unit})" if is_unit(unit) else name for name, unit in zip(rows[-2], bare, strict=True)]
    return rows[-1]


def _check_first_row(skipped: list[_Row], used: list[int]) -> None:
    """A damaged first sample must not pass for a header."""
    filled = [cell for cell in skipped[-1][1] if cell] if skipped else []
    if len(filled) != len(used) or any(map(is_heading, filled)):
        return
    under_header = any(is_heading(cell) for _, cells in skipped[:-1] for cell in cells)
    sign = r".*\d.*" if under_header else r"[~<>≈]? ?[+-]?[.,]?\d\S*( \S+)?"
    if any(_MISSING.fullmatch(cell) or re.fullmatch(sign, cell) for cell in filled):
        damaged = next(cell for cell in filled if not is_number(cell))
        raise ValueError(f"line {skipped[-1][0]}: expected a number, but got {shown(damaged)}")


def _check_commas(body: list[_Row]) -> None:
    """Decimal commas in a comma-separated file split numbers in two."""
    counts = [sum(map(bool, cells)) for _, cells in body]
    usual = Counter(counts).most_common(1)[0][0]
    if max(counts) > usual:
        line = body[counts.index(max(counts))][0]
        raise ValueError(f"line {line} has more cells than the others. With decimal commas, separate cells with ;")
    if all(re.fullmatch(r"([+-]?\d+,\d+(e[+-]?\d+)?,+)+", ",".join([*cells, ""]), re.I) for _, cells in body):
        raise ValueError(
            f"line {body[0][0]}: the comma in {','.join(body[0][1])} may separate cells or mark decimals. "
            'Add a header that names each column, or decimal = "," or "."'
        )


def _decimal_mark(columns: list[tuple[str, ...]], lines: tuple[int, ...], delimiter: str) -> str | None:
    """The mark that some number leaves no doubt about. None leaves each number to speak for itself."""
    if not any("," in cell for cells in columns for cell in cells):
        return None
    numbers = [
        (line, parts[0])
        for cells in columns
        for line, cell in zip(lines, cells, strict=True)
        if (parts := split_quantity(cell))
    ]
    marks = {
        mark
        for _, number in numbers
        for mark, other in ((".", ","), (",", "."))
        if number.count(mark) == 1 and number.rfind(mark) > number.rfind(other) and not could_be_thousands(number, mark)
    }
    if not marks and delimiter == ";" and not any("." in number for _, number in numbers):
        return ","  # Semicolons are there because the comma is taken.
    if "," in marks and (doubtful := next((each for each in numbers if could_be_thousands(each[1], ".")), None)):
        raise ValueError(
            f"line {doubtful[0]}: {doubtful[1]} is ambiguous in a file with decimal commas. "
            'Write it with a comma, or set decimal = "," if its point groups thousands'
        )
    return "," if marks == {","} and not any("." in number for _, number in numbers) else None
