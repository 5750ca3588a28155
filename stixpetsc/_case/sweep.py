"""The [sweep] table: lists or ranges for any keys of a case. Nothing here is collective."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from .._errors import CaseError
from . import limits
from .document import RANGE_KEYS, CaseDocument
from .fields import BAD, Choice, Field, Integer, Quantity, Reader, good, is_list, named_entries
from .keys import KeyPath, fold, join_key, shown
from .model import Case
from .schema import CASE
from .waveform_schema import Element

_Written = tuple[float, str | None]
# The table whose frequency turns each relative unit into SI.
_FREQUENCY_OF = {"lambda": "wave", "s": "modulation"}


@dataclass(frozen=True)
class Axis:
    """One swept key. `values` are the overrides, and `labels` the same values as numbers in `unit`, or as text.

    `unit` is SI, or "deg", or "" for plain numbers, or None if the labels are text. It is "lambda" for lengths that
    follow a swept frequency, and "s" for times under a swept modulation frequency.
    """

    key: str
    values: tuple[Any, ...]
    labels: tuple[float, ...] | tuple[str, ...]
    unit: str | None


@dataclass(frozen=True)
class Sweep:
    """The product of the axes, in the order of the file. The last axis changes fastest."""

    document: CaseDocument
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def count(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def indices(self, point: int) -> tuple[int, ...]:
        """The position of a point along each axis."""
        if not 0 <= point < self.count:
            raise IndexError(f"the sweep has points 0 to {self.count - 1}, not {point}")
        indices = []
        for length in reversed(self.shape):
            point, index = divmod(point, length)
            indices.append(index)
        return tuple(reversed(indices))

    def overrides(self, point: int) -> dict[str, Any]:
        """The keys and values that make the document into this point."""
        return {axis.key: axis.values[index] for axis, index in zip(self.axes, self.indices(point), strict=True)}

    def case(self, point: int) -> Case:
        """The case at a point. Raises CaseError if this point breaks a rule, such as theta = 90."""
        return self.document.with_overrides(self.overrides(point)).case()


def read_sweep(document: CaseDocument) -> Sweep:
    """The document's sweep. Raises CaseError if it has none, or if a key, unit or range is wrong."""
    entries = document.sweep_entries()
    if not entries:
        raise CaseError('sweep: the case has no [sweep] table. Add one, with lines such as "wave.theta" = [0, 20, 40]')
    reader = Reader(document.directory)
    _check_overlaps([path for path, _ in entries], document.overridden, reader)
    entries = [(path, written) for path, written in entries if _has_values(written, _key(path), reader)]
    probe = _probe(document, entries, reader)
    swept = {path[0] for path, _ in entries if path[1:] in ((), ("frequency",))}
    # A frequency that changes from point to point converts nothing.
    reader.frequencies = {
        table: BAD if table in swept else probe.frequencies.get(table) for table in ("wave", "modulation")
    }
    axes, points = [], 1
    for path, written in entries:
        axis = _axis(path, written, probe, limits.SWEEP_POINTS // points, reader)
        if axis is not BAD:
            axes.append(axis)
            points *= len(axis.values)
    reader.finish()
    return Sweep(document, tuple(axes))


def _key(path: KeyPath) -> str:
    return f"sweep.{join_key(path)}"


def _check_overlaps(paths: list[KeyPath], overridden: tuple[KeyPath, ...], reader: Reader) -> None:
    if len(paths) > limits.SWEEP_KEYS:
        raise CaseError(f"sweep: has {len(paths)} keys, above the limit of {limits.SWEEP_KEYS}")
    for (first, outer), (second, inner) in permutations(enumerate(paths), 2):
        if outer == inner and first < second:
            reader.fault(_key(inner), "is given twice, in different spellings")
        elif outer == inner[: len(outer)] and outer != inner and first > second:
            reader.fault(_key(inner), f"would be replaced by {join_key(outer)}: list that one first")
    for path in paths:
        if path[0] == "sweep":
            reader.fault(_key(path), "a sweep cannot change itself")
        for other in overridden:
            if path == other[: len(path)]:
                reader.fault(_key(path), f"would undo the override of {join_key(other)}. Override {_key(path)} instead")


def _has_values(written: Any, key: str, reader: Reader) -> bool:
    if not (is_list(written) or isinstance(written, Mapping)):
        reader.fault(key, f"expected a list or a range {{ start, stop, count }}, but got {shown(written)}")
    elif len(written) == 0:
        reader.fault(key, "has no values")
    else:
        return True
    return False


def _probe(document: CaseDocument, entries: list[tuple[KeyPath, Any]], reader: Reader) -> Reader:
    """Walk the case with a first value of each axis, which shows what each key holds, or that it is misspelt."""
    for path, written in entries:
        first = written[0] if is_list(written) else {fold(name): end for name, end in written.items()}.get("start", BAD)
        try:
            document = document.with_overrides({join_key(path): first})
        except CaseError as error:
            reader.problems += [f"sweep.{problem}" for problem in error.problems]
    probe = Reader(document.directory)
    CASE.read(document.data, "", probe)
    # No value of any axis mends these faults. Others are left to the points, of which some may be sound.
    keys = [join_key(path) for path, _ in entries]
    for problem in probe.problems:
        place, _, message = problem.partition(": ")
        on_axis = any(key == place or key.startswith((f"{place}.", f"{place}[")) for key in keys)
        if on_axis and message.startswith("unknown key"):
            reader.problems.append(f"sweep.{problem}")
        elif not on_axis and message.startswith(("unknown", "expected", "is missing")):
            reader.problems.append(problem)
    return probe


def _field(path: KeyPath, probe: Reader) -> Field | None:
    field = probe.fields.get(join_key(path))
    if field is None and isinstance(path[-1], int):
        field = getattr(_field(path[:-1], probe), "item", None)
    return field.level if isinstance(field, Element) else field


def _axis(path: KeyPath, written: Any, probe: Reader, room: int, reader: Reader) -> Any:
    key, field = _key(path), _field(path, probe)
    quantity = Quantity() if isinstance(field, Integer) else field
    if is_list(written):
        if len(written) > room:
            return _too_many(key, reader)
        values = tuple(written.tolist() if isinstance(written, np.ndarray) else written)
        simple = all(isinstance(value, str | int | float | np.number) for value in values)
        if isinstance(field, Choice):
            values = tuple(field(value, key, reader) for value in values)
        if not (simple and isinstance(quantity, Quantity)):
            return Axis(join_key(path), values, tuple(map(_text, values)), None)
        numbers = [_number(quantity, value, key, reader) for value in values]
    elif isinstance(quantity, Quantity):
        numbers = _range(written, quantity, isinstance(field, Integer), room, key, reader)
        if numbers is BAD:
            return BAD
        values = tuple(f"{number!r} {relative}" if relative else number for number, relative in numbers)
    elif field is None and (reader.problems or probe.problems):
        reader.problems += [] if reader.problems else probe.problems  # They hide what the key holds.
        return BAD
    else:
        return reader.fault(key, "a range is only for a key that holds one number. Give a list")
    if not good(*numbers):
        return BAD
    if isinstance(field, Integer):
        labels = tuple(int(number) if number.is_integer() else number for number, _ in numbers)
        return Axis(join_key(path), labels, labels, "")
    return Axis(join_key(path), values, *_labels(numbers, values, quantity.dimension.unit, key, reader))


def _too_many(key: str, reader: Reader) -> Any:
    return reader.fault(key, f"takes the sweep above the limit of {limits.SWEEP_POINTS:,} points")


def _number(quantity: Quantity, value: Any, key: str, reader: Reader) -> Any:
    try:
        number, relative = quantity.written(value)
    except ValueError as error:
        return reader.fault(key, str(error))
    if not (math.isfinite(number) or (quantity.infinite and number == math.inf)):
        return reader.fault(key, f"must be finite, but is {number}")
    return number, relative


def _is_fixed(relative: str | None, reader: Reader) -> bool:
    return relative is None or good(reader.frequencies[_FREQUENCY_OF[relative]])


def _labels(numbers: list[_Written], values: tuple[Any, ...], unit: str, key: str, reader: Reader) -> tuple[Any, Any]:
    relatives = {relative for _, relative in numbers}
    if all(_is_fixed(relative, reader) for relative in relatives):
        return tuple(reader.absolute(number, relative, key) for number, relative in numbers), unit
    relatives = {relative for number, relative in numbers if number}
    if len(relatives) == 1:
        return tuple(number for number, _ in numbers), relatives.pop() or unit
    return tuple(map(_text, values)), None


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, default=lambda item: getattr(item, "__name__", None) or repr(item))


def _range(table: Mapping[Any, Any], quantity: Quantity, whole: bool, room: int, key: str, reader: Reader) -> Any:
    """The numbers of a range, each with the unit that it is relative to."""
    known = len(reader.problems)
    given = named_entries(table, RANGE_KEYS, key, reader)
    finite = Quantity(quantity.dimension)
    ends = {
        name: _number(finite, given[name], f"{key}.{name}", reader)
        for name in ("start", "stop", "step")
        if name in given
    }
    count = Integer()(given["count"], f"{key}.count", reader) if "count" in given else None
    spacing = Choice(("linear", "log"))(given.get("spacing", "linear"), f"{key}.spacing", reader)
    if len(reader.problems) > known:
        return BAD
    if "start" not in ends or "stop" not in ends or ("step" in ends) == (count is not None):
        return reader.fault(key, "a range needs start, stop, and either count or step")
    relatives = {relative for number, relative in ends.values() if number} or {None}
    if len(relatives) > 1:
        if not all(_is_fixed(relative, reader) for relative in relatives):
            return reader.fault(key, "mixes units that depend on a swept or missing frequency with ones that do not")
        ends, relatives = {name: (reader.absolute(end[0], end[1], key), None) for name, end in ends.items()}, {None}
    start, stop, relative = ends["start"][0], ends["stop"][0], relatives.pop()
    if not math.isfinite(stop - start):
        return reader.fault(key, "the range is too wide")
    if count is None:
        step = ends["step"][0]
        if spacing == "log":
            return reader.fault(key, "log spacing needs count, not step")
        if step == 0 or (stop - start) / step < 0:
            return reader.fault(f"{key}.step", f"{shown(given['step'])} never gets from start to stop")
        count = math.floor(min((stop - start) / step, room) + 1e-9) + 1
        stop = start + (count - 1) * step
    elif count == 1 and start != stop:
        return reader.fault(f"{key}.count", "must be at least 2, to hold both start and stop")
    if count > room:
        return _too_many(key, reader)
    if spacing == "log" and not (min(start, stop) > 0 or max(start, stop) < 0):
        return reader.fault(key, "log spacing needs start and stop of the same sign, and not zero")
    numbers = (np.geomspace if spacing == "log" else np.linspace)(start, stop, count)
    if spacing == "linear":
        numbers[np.abs(numbers) < 1e-14 * max(abs(start), abs(stop))] = 0
    tidied = [float(f"{number:.14g}") for number in numbers.tolist()]  # 0.3, not 0.30000000000000004.
    if whole and (odd := next((number for number in tidied if not number.is_integer()), None)) is not None:
        return reader.fault(key, f"holds whole numbers, but the range gives {odd:g}. Use step, or a list")
    return [(number, relative) for number in tidied]
