"""Sampled waveforms and C(V) curves, from lists or from CSV files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from .csv_column import Column
from .csv_table import read_columns
from .fields import BAD, POSITIVE, Choice, Integer, Quantity, Reader, flag, good, is_list, text
from .keys import fold, shown, suggestion
from .text import decode, locate, read_bytes
from .units import CAPACITANCE, FRACTION, VOLTAGE, Dimension, read_unit

TABLE_KEYS = ("file", "column", "unit", "time_unit", "decimal", "repeated_end")
CURVE_KEYS = ("file", "column", "unit", "voltage_unit", "decimal")
# How far rounded time stamps may miss the end of the period.
PERIOD_TOLERANCE = 1e-3
_JUMP_WIDTH = 1e-12


def prepare_table(level: Quantity, given: dict[str, Any], key: str, reader: Reader) -> None:
    """Replace a table's file and options by `values` and `times`."""
    options = _options(given, {"unit": level.dimension, "time_unit": FRACTION}, key, reader)
    repeated = flag(given["repeated_end"], f"{key}.repeated_end", reader) if "repeated_end" in given else None
    if options is BAD or repeated is BAD or not _has_one_source(given, ("values", "times"), key, reader):
        given.update(values=BAD, times=BAD)
    elif "file" in given:
        given.update(values=BAD, times=BAD)
        try:
            path, times, values = _two_columns(given["file"], options, FRACTION, level.dimension, reader)
        except ValueError as error:
            _file_faults(error, key, reader)
            return
        try:
            levels = _levels(values, level, options.get("unit"))
            if times is None:
                given.update(values=_without_repeated_end(levels, repeated))
                del given["times"]
            else:
                given.update(times=_fractions(times, options.get("time_unit"), key, reader), values=levels)
        except ValueError as error:
            _file_faults(error, key, reader, path)
    else:
        _add_units(given, {"values": options.get("unit"), "times": options.get("time_unit")})
        if repeated and "times" not in given and is_list(given["values"]):
            given["values"] = given["values"][:-1]


def prepare_curve(given: dict[str, Any], key: str, reader: Reader) -> None:
    """Replace a C(V) curve's file and options by `voltages` and `capacitances`."""
    options = _options(given, {"unit": CAPACITANCE, "voltage_unit": VOLTAGE}, key, reader)
    if options is BAD or not _has_one_source(given, ("capacitances", "voltages"), key, reader):
        given.update(voltages=BAD, capacitances=BAD)
    elif "file" in given:
        given.update(voltages=BAD, capacitances=BAD)
        try:
            path, voltages, capacitances = _two_columns(given["file"], options, VOLTAGE, CAPACITANCE, reader)
        except ValueError as error:
            _file_faults(error, key, reader)
            return
        try:
            if voltages is None:
                raise ValueError("needs two columns, the voltage and the capacitance, but has one")
            level = Quantity(CAPACITANCE, POSITIVE)
            given.update(
                capacitances=_levels(capacitances, level, options.get("unit")),
                voltages=_levels(voltages, Quantity(VOLTAGE), options.get("voltage_unit")),
            )
        except ValueError as error:
            _file_faults(error, key, reader, path)
    else:
        _add_units(given, {"capacitances": options.get("unit"), "voltages": options.get("voltage_unit")})


def one_period(
    times: Sequence[float], values: Sequence[float], interpolation: str
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The samples at rising times in [0, 1), without one that closes the period. Raises ValueError."""
    for first, second in pairwise(times):
        if second <= first:
            raise ValueError(f"must rise, but {second:.9g} periods follows {first:.9g}")
    if times[0] >= 0 and times[-1] < 1:
        return tuple(times), tuple(values)
    span = times[-1] - times[0]
    if span > 1 + _JUMP_WIDTH:
        raise ValueError(f"span {span:.6g} periods, but must lie within one. A bare time is a fraction of the period")
    if span > 1 - _JUMP_WIDTH:
        if interpolation == "previous" or _same_level(values[0], values[-1], values):
            times, values = times[:-1], values[:-1]
        elif interpolation == "linear":  # A ramp, which jumps back as the period ends.
            times = (*times[:-1], times[0] + 1 - _JUMP_WIDTH)
        else:
            raise ValueError(
                f"the last sample ({values[-1]:g}) is one period after the first ({values[0]:g}) but differs from it, "
                "and a cubic cannot jump. Remove it, or use linear interpolation"
            )
    # The second % turns the 1.0 that a tiny negative time rounds to into 0.
    points = sorted((time % 1 % 1, value) for time, value in zip(times, values, strict=True))
    return tuple(time for time, _ in points), tuple(value for _, value in points)


def _same_level(first: float, second: float, values: Sequence[float]) -> bool:
    scale = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return first == second or abs(first - second) <= 1e-9 * scale


def _options(given: dict[str, Any], units: dict[str, Dimension], key: str, reader: Reader) -> Any:
    options = {name: text(given[name], f"{key}.{name}", reader) for name in units if name in given}
    for name, unit in options.items():
        try:
            if unit is not BAD:
                read_unit(unit, units[name])
        except ValueError as error:
            options[name] = reader.fault(f"{key}.{name}", str(error))
    if "decimal" in given:
        options["decimal"] = Choice((".", ","))(given["decimal"], f"{key}.decimal", reader)
    if "column" in given:
        read = text if isinstance(given["column"], str) else Integer()
        options["column"] = read(given["column"], f"{key}.column", reader)
    return options if good(*options.values()) else BAD


def _has_one_source(given: dict[str, Any], inline: tuple[str, str], key: str, reader: Reader) -> bool:
    if "file" in given and (both := [name for name in inline if name in given]):
        reader.fault(key, f"has both file and {both[0]}: give one")
    elif "file" not in given and inline[0] not in given:
        reader.fault(key, f"needs a file, or a list of {inline[0]}")
    elif "file" not in given and (unused := [name for name in ("column", "decimal") if name in given]):
        reader.fault(f"{key}.{unused[0]}", "is only for a file")
    else:
        return True
    return False


def _add_units(given: dict[str, Any], units: dict[str, str | None]) -> None:
    for name, unit in units.items():
        if unit and is_list(given.get(name)):
            given[name] = [f"{item} {unit}" if _is_bare(item) else item for item in given[name]]


def _is_bare(item: object) -> bool:
    try:
        float(str(item))
    except ValueError:
        return False
    return True


def _file_faults(error: ValueError, key: str, reader: Reader, path: Path | None = None) -> None:
    for problem in error.args:
        reader.fault(f"{key}.file", f"{path}: {problem}" if path else problem)


def _two_columns(
    name: object, options: dict[str, Any], along: Dimension, dimension: Dimension, reader: Reader
) -> tuple[Path, Column | None, Column]:
    """The file, its column of times or voltages if it has one, and its column of values."""
    path = locate(name, reader.directory or Path())
    content = read_bytes(path)
    try:
        return path, *_pick(read_columns(decode(content), options.get("decimal")), options, along, dimension)
    except ValueError as error:
        raise ValueError(*(f"{path}: {problem}" for problem in error.args)) from error


def _pick(
    columns: Sequence[Column], options: dict[str, Any], along: Dimension, dimension: Dimension
) -> tuple[Column | None, Column]:
    """Columns are known by their units or names, and failing that by their order."""
    wanted, values = options.get("column"), None
    if isinstance(wanted, int):
        if wanted > len(columns):
            raise ValueError(f"has no column {wanted}, only {len(columns)}")
        values = columns[wanted - 1]
    elif wanted is not None:
        values = next((each for each in columns if fold(wanted) in (fold(each.header), fold(each.name))), None)
        if values is None:
            names = [each.header for each in columns if each.header] or [f"1 to {len(columns)}"]
            raise ValueError(f"has no column {shown(wanted)}. {suggestion(wanted, names)}")
    columns = [each for each in columns if each is values or each.has_numbers]
    others = [each for each in columns if each is not values]
    if len(columns) == 1:
        if columns[0].holds(along):
            raise ValueError(f"has the column {shown(columns[0].header)}, but no column of values")
        return None, columns[0]
    axis = next((each for each in others if each.holds(along)), None)
    if values is None:
        others = [each for each in others if each is not axis]
        matching = [each for each in others if each.holds(dimension)]
        if len(matching) != 1 and len(columns) > 2:
            listed = ", ".join(
                shown(each.header) if each.header else str(index + 1) for index, each in enumerate(columns)
            )
            raise ValueError(
                f"has {len(columns)} columns ({listed}). Choose the values with column = its name or number"
            )
        values = matching[0] if len(matching) == 1 else others[-1]
    if axis is None:
        axis = next(each for each in columns if each is not values)
        if along is FRACTION and "time_unit" not in options and (axis.holds(dimension) or axis.counts_rows):
            return None, values
    return axis, values


def _levels(column: Column, level: Quantity, unit: str | None) -> list[float]:
    values, problems = column.in_units(level.dimension, unit)[0], []
    for line, value in zip(column.lines, values, strict=True):
        if not math.isfinite(value) and not level.infinite:
            problems.append(f"line {line}: must be finite, but is {value}")
        elif level.bound and not level.bound[0](value):
            problems.append(f"line {line}: is {value:g} {level.dimension.unit}, but {level.bound[1]}")
    if problems:
        raise ValueError(*problems[:10])
    return values


def _without_repeated_end(values: list[float], repeated: bool | None) -> list[float]:
    if repeated is None:
        repeated = len(values) > 2 and len(set(values)) > 1 and _same_level(values[0], values[-1], values)
        if repeated and _same_level(values[-2], values[-1], values):
            raise ValueError(
                "it ends flat on its first value, so the last sample may or may not repeat the first. "
                "Add repeated_end = true or false, or a column of times"
            )
    return values[:-1] if repeated else values


def _fractions(column: Column, unit: str | None, key: str, reader: Reader) -> Any:
    times, relative = column.in_units(FRACTION, unit)
    for index, (line, second) in enumerate(zip(column.lines, times, strict=True)):
        if not math.isfinite(second):
            raise ValueError(f"line {line}: the time must be finite")
        if index and (first := times[index - 1]) >= second:
            raise ValueError(f"line {line}: times must rise, but {second:g} follows {first:g}")
    frequency, span = reader.frequencies.get("modulation"), times[-1] - times[0]
    if not (unit or column.has_units) and len(times) > 1:
        if frequency is BAD:
            return BAD
        # A bare time is in seconds or in periods. Whichever comes near to filling one period is meant.
        fits = [0.25 <= span * scale <= 1 + PERIOD_TOLERANCE for scale in (1, frequency or 0)]
        if fits[0] == fits[1] and not (fits[0] and frequency == 1):
            period = f" of {1 / frequency:g} s" if frequency else ""
            raise ValueError(
                f"the times span {span:g} with no unit, which is not clearly one period{period}. "
                'Put the unit in the header, as in "time (us)", or add time_unit = "us" or "period"'
            )
        relative = "s" if fits[1] else None
    if reader.absolute(1.0, relative, f"{key}.file") is BAD:
        return BAD
    times = [reader.absolute(time, relative, key) for time in times]
    span = times[-1] - times[0]
    if len(times) > 1 and abs(span - 1) <= min(PERIOD_TOLERANCE, 0.1 * (times[-1] - times[-2])):
        times[-1] = times[0] + 1
    elif span > 1:
        period = f" of {1 / frequency:g} s" if relative and frequency else ""
        raise ValueError(f"the times span {span:.6g} modulation periods{period}, but a table holds one")
    return times
