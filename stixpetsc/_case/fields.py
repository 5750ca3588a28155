"""The kinds of value in a case. One walk converts and checks them, whether they come from a file or from objects.

A field is a function of (value, key, reader). It returns the clean value, or records a fault and returns BAD, so that
the walk goes on and every fault is found.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._errors import CaseError
from . import limits
from .keys import child, closest, fold, shown, suggestion
from .units import NUMBER, Dimension, read_quantity

BAD: Any = object()
SPEED_OF_LIGHT = 299_792_458.0

Field: TypeAlias = Callable[[Any, str, "Reader"], Any]
Hook: TypeAlias = Callable[[dict[str, Any], str, "Reader"], None]
Bound: TypeAlias = tuple[Callable[[float], bool], str]

POSITIVE: Bound = (lambda value: value > 0, "must be positive")
NOT_NEGATIVE: Bound = (lambda value: value >= 0, "must not be negative")


@dataclass
class Reader:
    """The state of one walk. `directory` is None for a case built from objects, which takes no units or files."""

    directory: Path | None = None
    problems: list[str] = field(default_factory=list)
    # The field that read each key, for sweeps.
    fields: dict[str, Field] = field(default_factory=dict)
    # By table name: None if it is absent, BAD if it is faulty.
    frequencies: dict[str, Any] = field(default_factory=dict)

    @property
    def from_text(self) -> bool:
        return self.directory is not None

    def fault(self, key: str, message: str) -> Any:
        self.problems.append(f"{key or 'case'}: {message}")
        return BAD

    def finish(self) -> None:
        """Raise the faults found, if any."""
        extra = len(self.problems) - limits.FAULTS_SHOWN
        if self.problems:
            raise CaseError(*self.problems[: limits.FAULTS_SHOWN], *([f"case: {extra} more faults"] * (extra > 0)))

    def absolute(self, number: float, relative: str | None, key: str) -> Any:
        """Turn wavelengths into metres, and seconds into a fraction of the modulation period."""
        if relative is None:
            return number
        frequency = self.frequencies.get("wave" if relative == "lambda" else "modulation")
        if frequency is None and relative == "s":
            return self.fault(key, "a time needs modulation.frequency")
        if frequency is None or frequency is BAD:
            return BAD  # The frequency's own fault is already listed.
        if relative == "lambda":
            return number * (SPEED_OF_LIGHT / frequency)
        return float(f"{number * frequency:.15g}")  # So that a whole period is exactly 1.


def good(*values: object) -> bool:
    """Whether all were given and read without a fault."""
    return all(value is not BAD and value is not None for value in values)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


@dataclass(frozen=True)
class Quantity:
    """A real number, in a file also as text with a unit."""

    dimension: Dimension = NUMBER
    bound: Bound | None = None
    infinite: bool = False

    def written(self, value: object) -> tuple[float, str | None]:
        """The number, and the unit that it is relative to, if any. Raises ValueError."""
        if isinstance(value, str):
            return read_quantity(value, self.dimension)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"expected {self.dimension.name}, but got {shown(value)}")
        try:
            return float(value), None
        except OverflowError:
            raise ValueError("the number is too large") from None

    def accepts_all(self, values: Sequence[Any]) -> bool:
        """A quick way through a long list of clean floats. Every bound is an interval, so the extremes decide."""
        if set(map(type, values)) != {float} or not math.isfinite(sum(values)):
            return False
        return self.bound is None or (self.bound[0](min(values)) and self.bound[0](max(values)))

    def __call__(self, value: Any, key: str, reader: Reader) -> Any:
        if isinstance(value, str) and not reader.from_text:
            unit = f" in {self.dimension.unit}" if self.dimension.unit else ""
            return reader.fault(
                key, f"expected a number{unit}, but got {shown(value)}. For units use case_from_dict or with_values"
            )
        try:
            number = value if type(value) is float else reader.absolute(*self.written(value), key)
        except ValueError as error:
            return reader.fault(key, str(error))
        if number is BAD:
            return BAD
        if not math.isfinite(number) and not (self.infinite and number == math.inf):
            return reader.fault(key, f"must be finite, but is {number}")
        if self.bound and not self.bound[0](number):
            return reader.fault(key, f"is {f'{number:.12g} {self.dimension.unit}'.strip()}, but {self.bound[1]}")
        return number


@dataclass(frozen=True)
class Integer:
    """A whole number, which may be written as 55.0."""

    least: int = 1

    def __call__(self, value: Any, key: str, reader: Reader) -> Any:
        number = Quantity()(value, key, reader)
        if number is BAD:
            return BAD
        if not number.is_integer() or not self.least <= number <= limits.INTEGER:
            wanted = f"at most {limits.INTEGER}" if number > limits.INTEGER else f"at least {self.least}"
            return reader.fault(key, f"must be a whole number, {wanted}, but is {number:.12g}")
        return int(number)


@dataclass(frozen=True)
class Choice:
    """One of a few words, in any letter case."""

    options: tuple[str, ...]

    def __call__(self, value: Any, key: str, reader: Reader) -> Any:
        for option in self.options:
            if isinstance(value, str) and (value == option or fold(value) == fold(option)):
                return option
        return reader.fault(
            key, f"unknown choice {shown(value)}. {suggestion(shown(value).strip(chr(39)), self.options)}"
        )


def flag(value: Any, key: str, reader: Reader) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if reader.from_text and isinstance(value, str) and fold(value) in ("true", "false"):
        return fold(value) == "true"
    return reader.fault(key, f"expected true or false, but got {shown(value)}")


def text(value: Any, key: str, reader: Reader) -> Any:
    if not isinstance(value, str):
        return reader.fault(key, f"expected text in quotes, but got {shown(value)}")
    if len(value) > limits.TEXT_LENGTH:
        return reader.fault(key, f"has {len(value)} characters, above the limit of {limits.TEXT_LENGTH}")
    if re.search("[\0\ud800-\udfff]", value):
        return reader.fault(key, "holds a character that cannot be stored in a result file")
    return str(value)


@dataclass(frozen=True)
class ListOf:
    """A list, kept as a tuple. If the items are records, one alone needs no brackets."""

    item: Field
    least: int = 1
    most: int = limits.TABLE_ROWS

    def __call__(self, value: Any, key: str, reader: Reader) -> Any:
        records = isinstance(self.item, Record)
        if isinstance(self.item, Record) and isinstance(value, (Mapping, self.item.kind)):
            value = [value]
        if not is_list(value):
            return reader.fault(key, f"expected a list, but got {shown(value)}")
        if self.least == self.most != len(value):
            return reader.fault(key, f"needs {self.least} entries, but has {len(value)}")
        if len(value) < self.least:
            return reader.fault(key, f"needs {self.least} or more entries, but has {len(value)}")
        if len(value) > self.most:
            return reader.fault(key, f"has {len(value)} entries, above the limit of {self.most}")
        if isinstance(self.item, Quantity) and self.item.accepts_all(value):
            return tuple(value)
        items = tuple([self.item(item, f"{key}[{index}]", reader) for index, item in enumerate(value)])
        return items if records or good(*items) else BAD


@dataclass(frozen=True)
class Record:
    """A table of the file, or the dataclass `kind`. Its fields may be BAD, but only while faults are on record.

    `prepare` turns the keys in `extras`, which exist only in files, into fields. `rules` checks fields against each
    other, and may tidy them.
    """

    kind: type
    fields: Mapping[str, Field]
    rules: Hook | None = None
    extras: Sequence[str] = ()
    prepare: Hook | None = None

    def __call__(self, value: Any, key: str, reader: Reader) -> Any:
        values = self.read(value, key, reader)
        return BAD if values is BAD else self.kind(**values)

    def read(self, value: Any, key: str, reader: Reader) -> Any:
        """The clean fields, by name."""
        meant: set[str] = set()
        if isinstance(value, self.kind):
            given = {name: item for name in self.fields if (item := getattr(value, name)) is not None}
        elif isinstance(value, Mapping) and reader.from_text:
            given = named_entries(value, [*self.fields, *self.extras], key, reader, meant)
            if self.prepare:
                self.prepare(given, key, reader)
        else:
            wanted = f"a table with the keys {', '.join(self.fields)}" if reader.from_text else self.kind.__name__
            return reader.fault(key, f"expected {wanted}, but got {shown(value)}")
        declared = {each.name: each for each in dataclasses.fields(self.kind)}
        values = {}
        for name, read in self.fields.items():
            place, default, factory = child(key, name), declared[name].default, declared[name].default_factory
            reader.fields[place] = read
            if name in given:
                values[name] = BAD if given[name] is BAD else read(given[name], place, reader)
            elif name in meant:
                values[name] = BAD
            elif factory is not dataclasses.MISSING:
                values[name] = factory()
            elif default is not dataclasses.MISSING:
                values[name] = default
            else:
                example = f', such as "{read.dimension.example}"' if isinstance(read, Quantity) else ""
                values[name] = reader.fault(place, f"is missing, and needs a value{example}")
            if name == "frequency":
                reader.frequencies[key] = values[name]
        if self.rules:
            self.rules(values, key, reader)
        return values


def named_entries(
    table: Mapping[Any, Any], known: Sequence[str], key: str, reader: Reader, meant: set[str] | None = None
) -> dict[str, Any]:
    """The table's entries under their proper names. What misspelt keys stand for is added to `meant`."""
    entries = {}
    for written, value in table.items():
        name = written if written in known else fold(written)
        if name in entries:
            reader.fault(child(key, name), "is given twice, in different spellings")
        elif name not in known:
            reader.fault(child(key, name), f"unknown key. {_advice(name, known)}")
            if meant is not None and (match := closest(name, known)):
                meant.add(match)
        elif value is not None:
            entries[name] = value
    return entries


def _advice(name: str, known: Sequence[str]) -> str:
    from .schema import HOMES  # The schema is built from this module.

    if name in HOMES and not any(option.startswith(name) or name.startswith(option) for option in known):
        return f"It belongs {HOMES[name]}. Here, choose from {', '.join(known)}"
    return suggestion(name, known)
