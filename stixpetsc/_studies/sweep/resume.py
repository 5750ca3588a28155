"""Carries the points of an earlier file over to the present sweep, if they are the same. Not collective."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._case.keys import child, shown
from ..._case.model import Case
from ..._case.serialise import case_to_dict
from ..._case.sweep import Sweep
from ..._errors import CaseError
from .record import Record
from .result import SweepAxis, SweepResult

# Every point shares the case file, so a few stand for all. Each value that may name a file is checked besides.
_COMPARED_POINTS = 32


class MismatchError(Exception):
    """The earlier file holds solved points that are not points of this sweep."""


def labelled_axes(sweep: Sweep) -> tuple[SweepAxis, ...]:
    """Raises CaseError if a value is repeated, since a label must name one point."""
    axes = tuple(SweepAxis(axis.key, axis.labels, axis.unit) for axis in sweep.axes)
    problems = [
        f"sweep.{axis.key}: lists {shown(value)} twice"
        for axis in axes
        for value, count in Counter(map(_rounded, axis.values)).items()
        if count > 1
    ]
    if problems:
        raise CaseError(*problems)
    return axes


def identity(case: Case) -> dict[str, Any]:
    """What decides the answer: not the title, nor how the solver gets there. Raises CaseError."""
    return {key: _rounded(value) for key, value in case_to_dict(case).items() if key not in ("title", "solver")}


def fingerprint(case: Case) -> str:
    return hashlib.sha256(json.dumps(identity(case), sort_keys=True).encode()).hexdigest()[:16]


def carried_over(earlier: SweepResult, sweep: Sweep) -> dict[int, Record]:
    """The earlier points under this sweep's numbers. Raises MismatchError rather than lose a solved one."""
    solved = [point for point, record in earlier._records.items() if record.status == "solved"]
    try:
        numbers = _renumbered(earlier, labelled_axes(sweep), solved)
        if earlier._reference is not None and numbers[earlier._reference[0]] >= 0:
            _require_same_reference(earlier._reference[1], sweep, int(numbers[earlier._reference[0]]))
        for point in _representatives(earlier, solved):
            _require_same_point(earlier._records[point], sweep, int(numbers[point]), earlier._place(point))
    except MismatchError:
        if solved:
            raise
        return {}  # Nothing but failures, which the change may well have mended.
    return {int(numbers[point]): record for point, record in earlier._records.items() if numbers[point] >= 0}


def _renumbered(earlier: SweepResult, axes: tuple[SweepAxis, ...], solved: list[int]) -> np.ndarray:
    """[earlier point]: its number on `axes`, or -1."""
    present = {axis.key: axis for axis in axes}
    if {(axis.key, axis.unit) for axis in earlier.axes} != {(axis.key, axis.unit) for axis in axes}:
        raise MismatchError(f"it sweeps {_listed(earlier.axes)}, and this case sweeps {_listed(axes)}")
    indices = np.unravel_index(np.arange(np.prod(earlier.shape)), earlier.shape)
    moved = {}
    for axis, index in zip(earlier.axes, indices, strict=True):
        position = {_rounded(value): place for place, value in enumerate(present[axis.key].values)}
        moved[axis.key] = np.array([position.get(_rounded(value), -1) for value in axis.values])[index]
        dropped = np.unique(index[solved][moved[axis.key][solved] < 0])
        if dropped.size:
            values = ", ".join(axis._text(place) for place in dropped[:5]) + (", ..." if dropped.size > 5 else "")
            raise MismatchError(f"it has points at {axis.key} = {values}, which this sweep leaves out")
    places = np.array([moved[axis.key] for axis in axes])
    numbers = np.ravel_multi_index(tuple(places), [len(axis.values) for axis in axes], mode="clip")
    return np.where((places >= 0).all(axis=0), numbers, -1)


def _listed(axes: tuple[SweepAxis, ...]) -> str:
    return " and ".join(f"{axis.key} ({axis.unit})" if axis.unit else axis.key for axis in axes)


def _representatives(earlier: SweepResult, solved: list[int]) -> list[int]:
    if not solved:
        return []
    chosen = set(map(int, np.linspace(0, len(solved) - 1, _COMPARED_POINTS)))
    for axis, index in zip(earlier.axes, np.unravel_index(solved, earlier.shape), strict=True):
        if axis.unit is None:
            chosen.update(map(int, np.unique(index, return_index=True)[1]))
    return [solved[place] for place in sorted(chosen)]


def _case(sweep: Sweep, point: int) -> Case:
    try:
        return sweep.case(point)
    except CaseError as error:
        raise MismatchError(f"a point that was valid is now refused ({error.problems[0]})") from error


def _require_same_reference(stored: Mapping[str, Any], sweep: Sweep, point: int) -> None:
    for key, before, now in _differences(stored, identity(_case(sweep, point)), ""):
        raise MismatchError(f"{key} is {shown(before)} there, and {shown(now)} here")


def _require_same_point(record: Record, sweep: Sweep, point: int, place: str) -> None:
    case = _case(sweep, point)
    if fingerprint(case) != record.fingerprint:
        raise MismatchError(f"its point at {place} is of another case. Has a file that the case names changed?")
    if case.solver.tolerance < record.tolerance:
        raise MismatchError(f"solver.tolerance is {record.tolerance:g} there, and {case.solver.tolerance:g} here")


def _differences(first: Any, second: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(first, dict) and isinstance(second, dict):
        for name in first | second:
            yield from _differences(first.get(name), second.get(name), child(key, name))
    elif isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        for index, pair in enumerate(zip(first, second, strict=True)):
            yield from _differences(*pair, child(key, index))
    elif first != second:
        yield key, first, second


def _rounded(value: Any) -> Any:
    """Two spellings of one quantity may differ in the last bit."""
    if isinstance(value, float):
        return float(f"{value:.13g}") + 0.0
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    return [_rounded(item) for item in value] if isinstance(value, list) else value
