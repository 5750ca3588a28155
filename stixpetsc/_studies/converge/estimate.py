"""What solves on a sequence of grids say about the limit, and about the error that remains."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_ORDERS = np.linspace(0.05, 8, 796)
# A power law is believed if two observations of its order agree, and successive changes point the same way.
_LEAST_ORDER, _ORDER_AGREEMENT, _ALIGNMENT = 0.7, 0.25, 0.9
# The discretisation's own orders are whole, but logarithms and higher terms blur what is observed.
_NEARLY_WHOLE = 0.2
_SLOWEST, _EXPONENTIAL = 0.5, 4
_SAFETY, _STAIRCASE_SAFETY = 2.0, 3.0
# Extrapolation is never credited with removing more than all but this share of the error.
LEAST_REMAINDER = 0.05


@dataclass(frozen=True, eq=False)
class Trend:
    """Along one axis: `correction` [value] leads from the finest values to the limit, give or take `error` [value].

    `order` is that of the power law behind the correction, or None if there is no correction.
    """

    correction: np.ndarray
    error: np.ndarray
    order: float | None = None


def trend(
    sizes: np.ndarray, values: np.ndarray, sound: np.ndarray, *, regular: bool, one_law: bool, noise: float
) -> Trend:
    """The trend of `values` [level, value] over up to four increasing `sizes` [level].

    A value that is not `sound` [level, value] is missing or distorted there, and is never extrapolated. The levels
    are `regular` if all of them hold the same geometry, and only those under `one_law` are extrapolated. Changes
    below `noise` come from the linear solver.
    """
    spacing, nothing = sizes[-1] / sizes, np.zeros_like(values[-1])
    if len(sizes) < (3 if regular else 4):
        return Trend(nothing, np.full(nothing.shape, math.inf))
    if not regular:
        # A staircase's error is first order in size but erratic in sign, so only the spread says anything.
        return Trend(nothing, _STAIRCASE_SAFETY * np.abs(values[:, None] - values).max(axis=(0, 1)))
    changes = np.diff(values, axis=0)
    if np.abs(changes[-2:]).max() <= noise:
        return Trend(nothing, np.abs(changes[-2:]).max(axis=0))
    shared = sound[0]
    orders = [_observed_order(spacing[i : i + 3], changes[i : i + 2, shared]) for i in range(len(sizes) - 2)]
    remaining = _remaining(spacing, changes, orders, _aligned(changes[:, shared]))
    # Where the coarser levels say nothing, go by the last change, or at worst by the value's own size.
    unaided = _SAFETY * np.where(sound[-2], np.abs(changes[-1]) * _tail(spacing, len(changes), 1), np.abs(values[-1]))
    plain = Trend(nothing, np.where(sound[-3], remaining, np.minimum(remaining, unaided)))
    if not (one_law and _agree(orders) and _aligned(changes[:, shared])):
        return plain
    order = orders[-1]
    if abs(order - round(order)) <= _NEARLY_WHOLE:
        order = float(round(order))
    correction, earlier = (_tail(spacing, level, order) * changes[level - 1] for level in (3, 2))
    drift = np.abs(changes[-1] + correction - earlier)
    # The order itself may still be on the move.
    heading = max(_SLOWEST, orders[1] + (orders[1] - orders[0]) * _tail(spacing, 3, 1))
    doubt = np.max([np.abs(_tail(spacing, 3, other) * changes[-1] - correction) for other in (orders[1], heading)], 0)
    # The drift is itself one change of a sequence that may converge no faster than the first order.
    error = _SAFETY * (drift * max(1, _tail(spacing, 3, 1)) + doubt) + LEAST_REMAINDER * np.abs(correction)
    extrapolated = Trend(np.where(shared, correction, 0), np.where(shared, error, plain.error), order)
    return extrapolated if extrapolated.error.max() < plain.error.max() else plain


def interaction(first: np.ndarray, second: np.ndarray, mixed_change: np.ndarray) -> np.ndarray:
    """The error [value] of treating two axes apart, given the last two sizes of each.

    `mixed_change` is how much the last step along one axis altered the last step along the other.
    """
    return np.abs(mixed_change) * first[0] / (first[1] - first[0]) * second[0] / (second[1] - second[0])


def _tail(spacing: np.ndarray, level: int, order: float) -> float:
    """The error left at `level` over the change that led to it, if the error goes as spacing^order."""
    return float(1 / ((spacing[level - 1] / spacing[level]) ** order - 1))


def _observed_order(spacing: np.ndarray, changes: np.ndarray) -> float:
    """The exponent that explains the lengths of two successive `changes` [2, value]."""
    coarse, fine = np.linalg.norm(changes, axis=1)
    steps = np.diff(spacing[:, None] ** _ORDERS, axis=0)
    return float(np.interp(coarse / fine if fine else math.inf, steps[0] / steps[1], _ORDERS))


def _agree(orders: list[float]) -> bool:
    if len(orders) < 2 or min(orders) < _LEAST_ORDER or max(orders) >= _ORDERS[-1]:
        return False
    return abs(orders[1] - orders[0]) <= _ORDER_AGREEMENT * max(orders)


def _aligned(changes: np.ndarray) -> bool:
    lengths = np.linalg.norm(changes, axis=1)
    return bool(((changes[1:] * changes[:-1].conj()).sum(axis=1).real > _ALIGNMENT * lengths[1:] * lengths[:-1]).all())


def _remaining(spacing: np.ndarray, changes: np.ndarray, orders: list[float], aligned: bool) -> np.ndarray:
    """The error [value] of the finest level, from the last two changes: one alone may be small by accident."""
    last = len(changes)
    # What is still to come is taken to shrink no faster than the first order, and slower if that was seen.
    latest = np.abs(changes[-1]) * _tail(spacing, last, float(np.clip(orders[-1], _SLOWEST, 1)))
    # Changes that oscillate can shrink quickly twice by luck.
    proven = max(1, min(orders)) if len(orders) > 1 and (aligned or min(orders) >= _EXPONENTIAL) else 1
    before = np.abs(changes[-2]) * _tail(spacing, last - 1, proven) / spacing[last - 1] ** proven
    return _SAFETY * np.maximum(latest, before)
