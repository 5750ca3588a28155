"""A case as plain data, for result files and checkpoints."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import CaseError
from .document import table_of
from .keys import child
from .model import Case
from .waveforms import Table

FUNCTION_SAMPLES = 4096


def case_to_dict(case: Case) -> dict[str, Any]:
    """The case under the keys of the file, in SI, safe for strict JSON. Not collective.

    `case_from_dict` gives back an equal case, except that a Python function becomes a labelled table of its samples.
    Raises CaseError if such a function fails.
    """
    return _plain(case, "", 1 / case.modulation.frequency if case.modulation else math.nan)


def sample_function(function: Callable[[Any], Any], times: np.ndarray) -> np.ndarray:
    """A user's function at `times` [sample], whether it takes arrays or one time at a call. Raises ValueError."""
    try:
        try:
            values = np.broadcast_to(function(times.copy()), times.shape)
        except (TypeError, ValueError):
            values = np.array([function(time) for time in times.tolist()])
        if np.iscomplexobj(values):
            raise TypeError("it must return real values")
        return values.astype(float).reshape(times.shape)
    except Exception as error:
        raise ValueError(f"the waveform function raised {type(error).__name__}: {error}") from error


def _plain(value: Any, key: str, period: float) -> Any:
    if isinstance(value, float):
        return "inf" if value == math.inf else value
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, tuple):
        return [_plain(item, child(key, index), period) for index, item in enumerate(value)]
    if callable(value):
        value = _sampled(value, key, period)
    if dataclasses.is_dataclass(value):
        return {name: _plain(item, child(key, name), period) for name, item in table_of(value).items()}
    return value


def _sampled(function: Callable[[Any], Any], key: str, period: float) -> Table:
    try:
        values = sample_function(function, np.arange(FUNCTION_SAMPLES) / FUNCTION_SAMPLES * period)
    except ValueError as error:
        raise CaseError(f"{key}: {error}") from error
    if not (values > -math.inf).all():
        raise CaseError(f"{key}: the waveform function returned {values[~(values > -math.inf)][0]}")
    name = str(getattr(function, "__name__", type(function).__name__))[:100]
    return Table(
        values=tuple(values.tolist()),
        interpolation="linear" if np.isfinite(values).all() else "previous",
        label=f"samples of the Python function {name}",
    )
